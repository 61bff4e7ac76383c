"""Reading a report's findings, and judging a correction by the same scan without its fault."""

import h5py
from faults import Scan

from helpers import recon

SEEDS = [1, 2]


def found(report):
    for finding in report["findings"]:
        assert finding["text"] in report["notes"]
    return {finding["kind"]: finding["action"] for finding in report["findings"]}


def text_of(report):
    return " ".join(finding["text"] for finding in report["findings"])


def sound_error(seed, **kwargs):
    scan = Scan(seed, **kwargs)
    return scan.error(recon(scan.save("sound.h5"))[0])


def assert_corrected(scan, name, kind, seed, *options, margin=0.015, **kwargs):
    images, report = recon(name, *options)
    assert found(report) == {kind: "corrected"}
    assert scan.error(images) < sound_error(seed, **kwargs) + margin
    return report


def replace_datasets(name, **datasets):
    with h5py.File(name, "a") as file:
        for key, values in datasets.items():
            del file["exchange"][key]
            if values is not None:
                file["exchange"][key] = values
    return name
