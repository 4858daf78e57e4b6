"""Nested dictionaries and lists of arrays, saved in each format that can hold them."""

import json

import h5py
import numpy as np
import scipy.io


def save_hdf5(path, tree):
    with h5py.File(path, "w") as file:
        for name, value in flat(tree):
            file[name] = value


def save_matlab_73(path, tree):
    """As MATLAB writes -v7.3: axes reversed, complex numbers as pairs, cells as references."""

    def write(group, name, value):
        if isinstance(value, dict):
            group = group.create_group(name)
            for key, item in value.items():
                write(group, key, item)
            return group
        kind = "double"
        if isinstance(value, list):
            refs = file.require_group("#refs#")
            value = [[write(refs, str(len(refs)), item).ref for item in value]]
            value, kind = np.array(value, h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            value, kind = np.array([list(map(ord, value))], "u2"), "char"
        elif np.iscomplexobj(value):
            value = np.rec.fromarrays([value.real, value.imag], names="real,imag")
        group[name] = np.atleast_2d(value).T
        group[name].attrs["MATLAB_class"] = np.bytes_(kind)
        return group[name]

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in tree.items():
            write(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_matlab(path, tree):
    def plain(value):
        if isinstance(value, list):
            cell = np.empty(len(value), object)
            for index, item in enumerate(value):
                cell[index] = plain(item)
            return cell
        return {k: plain(v) for k, v in value.items()} if isinstance(value, dict) else value

    scipy.io.savemat(path, plain(tree), do_compression=True)


def flat(tree, mark="/"):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        if isinstance(value, dict | list) and not (
            isinstance(value, list) and type(value[0]) is str
        ):
            yield from ((f"{key}{mark}{name}", item) for name, item in flat(value, mark))
        else:
            yield str(key), value


def save_json(path, tree):
    def plain(value):
        return str(value) if isinstance(value, complex) else value.tolist()

    path.write_text(json.dumps(tree, default=plain))


WRITERS = {
    "a.npz": lambda path, tree: np.savez(path, **dict(flat(tree, "."))),
    "a.mat": save_matlab,
    "b.mat": save_matlab_73,
    "a.h5": save_hdf5,
    "a.json": save_json,
}
