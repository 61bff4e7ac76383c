"""A program written against a release keeps working."""

import surface
from helpers import plain_build


@plain_build
def test_all_that_was_released_is_still_there():
    assert surface.released() - surface.present() == set()
