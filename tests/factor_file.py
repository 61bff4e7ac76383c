"""Reads a harmonic factor by docs/factor-format.md alone."""

import json
from pathlib import Path

import numpy as np

PAGE, SIDE = 4096, 64


def panels_of(model, q):
    """(first ring, columns) of each panel of block q that has any. A residual panel has no ring."""
    views, top = model["views"], model["top_order"]
    firsts = [
        max(0, int(np.ceil(abs(m) / np.pi - 1.5))) for m in range(-top, top + 1) if m % views == q
    ]
    panels = [(ring, model["shown_rings"] - ring) for ring in firsts if ring < model["shown_rings"]]
    octave = q.bit_length() - 1
    count = min(2**octave, views // 2 + 1 - 2**octave)
    if q < 4 or q == 2**octave + count // 4 * 2 - (octave % 2 == 1 and count >= 4):
        panels.append((None, rows_of(model)))
    return panels


def rows_of(model):
    return model["bins"] * (2 if model["source"] else 1)


def piece_at(band, place, rows, columns):
    counts = band[place : place + 3].astype(int)
    is_dense = counts.sum() == columns
    length, place, terms = rows + (0 if is_dense else columns), place + 4, []
    for kind, count in zip(("<f4", "<i2", "i1"), counts, strict=True):
        for _ in range(count):
            step = np.frombuffer(band, "<f4", 1, place)[0]
            numbers = np.frombuffer(band, kind, length, place + 4)
            terms.append(float(step) * numbers.astype(float))
            place += 4 + -(-numbers.nbytes // 4) * 4
    terms = np.array(terms).T
    return terms if is_dense else terms[:rows] @ terms[rows:].T


def expand(band, rows, columns):
    corners = [(i, j) for j in range(0, columns, SIDE) for i in range(0, rows, SIDE)]
    size, *places = np.frombuffer(band, "<u4", 1 + len(corners))
    assert size == len(band)
    matrix = np.zeros((rows, columns))
    for (i, j), place in zip(corners, places, strict=True):
        piece = matrix[i : i + SIDE, j : j + SIDE]
        if place:
            piece[:] = piece_at(band, int(place), *piece.shape)
    return matrix


def read(directory):
    """Yields (block, first ring, panel), and checks that they fill the store."""
    manifest = json.loads(Path(directory, "manifest.json").read_text())
    model, height = manifest["problem"]["model"], manifest["height"]
    store = np.fromfile(Path(directory, manifest["id"] + ".block-0.tiles"), np.uint8)
    sizes, place = iter([size for size in manifest.get("sizes", []) if size]), PAGE
    for q in range(model["views"] // 2 + 1):
        for ring, columns in panels_of(model, q):
            bands = []
            for first in range(0, rows_of(model), height):
                rows = min(height, rows_of(model) - first)
                size = next(sizes) if manifest["version"] == 3 else 4 * rows * columns
                payload = store[place : place + size]
                place += -(-(size + 8) // PAGE) * PAGE
                if manifest["version"] == 3:
                    bands.append(expand(payload, rows, columns))
                else:
                    bands.append(payload.view("<f4").reshape(columns, rows).T)
            yield q, ring, np.vstack(bands)
    assert place == len(store)
