"""A results folder: a CSV file for each table, and a manifest. See docs/reference/results.md."""

import hashlib
import json
import os
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from lbsim.config.errors import ConfigError, brief
from lbsim.results.csv_table import column_types, read_csv, write_csv
from lbsim.results.folder_lock import OWN_FOLDER, LockedFolder, digest_of, locked, writing_in
from lbsim.results.results import Results
from lbsim.results.tables import TABLES
from lbsim.results.units import Units

FORMAT_VERSION = 1

_FORMAT = "lbsim-results"
_MANIFEST = "manifest.json"
_FILES = (*(f"{name}.csv" for name in TABLES), _MANIFEST)

FolderName = str | os.PathLike[str]


def load(folder: FolderName) -> Results:
    """Read the results that a sweep wrote."""
    path = as_folder(folder)
    manifest = _read_manifest(path)
    try:
        listed = manifest["tables"]
        # A table that was added to lbsim after the folder was written is empty.
        tables = {name: _read_table(path, name, listed[name]) for name in TABLES if name in listed}
        axes = tuple(manifest["axes"])
        empty = tables["summary"][[*axes, "point"]].head(0)
        return Results(
            **{name: tables.get(name, empty) for name in TABLES},
            axes=axes,
            settings=list(manifest["settings"]),
            title=manifest["title"],
            config=manifest["config"],
            warnings=tuple(manifest["warnings"]),
            folder=path,
            assumptions=tuple(manifest.get("assumptions", ())),
            units=Units.from_table(manifest.get("units", {})),
        )
    except ConfigError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise _damaged_manifest(path) from error


def write_files(folder: FolderName, files: Mapping[str, bytes]) -> None:
    """Write files, by relative path, into a results folder; each appears whole or not at all.

    If one would replace a file that lbsim did not write, none is written and ConfigError is
    raised. A later sweep that changes the tables deletes them, as they are then out of date.
    """
    path = as_folder(folder)
    with locked(path) as writer, writing_in(path):
        writer.publish({name: writer.draft(content) for name, content in files.items()})


def as_folder(folder: object) -> Path:
    """Check the name of a results folder."""
    if not isinstance(folder, str | os.PathLike) or "\0" in str(folder):
        raise ConfigError(f"a results folder is named by its path; got {brief(folder)}")
    return Path(os.path.expanduser(folder))


def check_savable(writer: LockedFolder) -> None:
    """Refuse now a folder that `save` would refuse at the end of the sweep."""
    try:
        manifest = json.loads((writer.folder / _MANIFEST).read_bytes())
    except (OSError, ValueError):
        manifest = None
    if _is_manifest(manifest):
        _check_version(writer.folder, manifest["format_version"])
    with writing_in(writer.folder):
        # A folder that was copied without its ledger still has the digests in its manifest.
        with suppress(KeyError, TypeError, AttributeError):
            digests = {f"{name}.csv": entry["sha256"] for name, entry in manifest["tables"].items()}
            writer.recognize({**digests, _MANIFEST: digest_of(writer.folder / _MANIFEST)})
        writer.check_free(_FILES)


def _check_version(folder: Path, version: int) -> None:
    """Refuse a format from the future."""
    if version > FORMAT_VERSION:
        raise ConfigError(
            f"{folder} has results format version {version}, from a newer lbsim; this one knows "
            f"versions up to {FORMAT_VERSION}, so upgrade lbsim"
        )


def save(writer: LockedFolder, results: Results, versions: Mapping[str, str]) -> None:
    """Write the tables and then the manifest, and delete what was drawn from other results."""
    drafts, listed = {}, {}
    with writing_in(writer.folder):
        for name in TABLES:
            table = getattr(results, name)
            types = column_types(table)
            draft = drafts[f"{name}.csv"] = writer.draft(partial(write_csv, table, types))
            listed[name] = {"rows": len(table), "sha256": digest_of(draft), "columns": types}
        manifest = {
            "format": _FORMAT,
            "format_version": FORMAT_VERSION,
            "versions": versions,
            "title": results.title,
            "axes": results.axes,
            "config": results.config,
            "warnings": results.warnings,
            "assumptions": results.assumptions,
            "tables": listed,
            "settings": results.settings,
            **({"units": results.units.table()} if results.units.in_seconds else {}),
        }
        drafts[_MANIFEST] = writer.draft(f"{json.dumps(manifest, indent=1)}\n".encode())
        old = writer.folder / _MANIFEST
        if not old.is_file() or digest_of(old) != digest_of(drafts[_MANIFEST]):
            writer.remove_all_but(_FILES)
        writer.publish(drafts)


def _is_manifest(content: Any) -> bool:
    return isinstance(content, dict) and isinstance(content.get("format_version"), int)


def _read_manifest(folder: Path) -> Any:
    try:
        manifest = json.loads((folder / _MANIFEST).read_bytes())
    except OSError as error:
        if os.path.isdir(folder / OWN_FOLDER) and isinstance(error, FileNotFoundError):
            raise ConfigError(f"{folder}: its sweep has not finished; run it again") from None
        raise ConfigError(
            f"{folder}: cannot read {_MANIFEST} ({error.strerror}); give the folder that "
            "`lbsim sweep` wrote"
        ) from None
    except (ValueError, RecursionError):
        raise _damaged_manifest(folder) from None
    if not _is_manifest(manifest):
        raise _damaged_manifest(folder)
    _check_version(folder, manifest["format_version"])
    return manifest


def _damaged_manifest(folder: Path) -> ConfigError:
    return ConfigError(
        f"{folder / _MANIFEST} is damaged, or is not lbsim's; move it and run the sweep again"
    )


def _read_table(folder: Path, name: str, entry: Mapping[str, Any]) -> pd.DataFrame:
    path = folder / f"{name}.csv"
    try:
        content = path.read_bytes()
    except OSError as error:
        raise ConfigError(
            f"{path}: cannot read it ({error.strerror}); run the sweep again to restore it"
        ) from None
    # Git may have changed the line endings on the way here.
    as_written = (content if is_raw else content.replace(b"\r\n", b"\n") for is_raw in (1, 0))
    for candidate in as_written:
        if hashlib.sha256(candidate).hexdigest() == entry["sha256"]:
            return read_csv(candidate, entry["columns"])
    raise ConfigError(
        f"{path} does not match {_MANIFEST}: it was edited, or a sweep was stopped while writing; "
        "move it and run the sweep again"
    )
