"""Which files of a folder are data."""

from pathlib import Path

from bilevel_dsl.data.csv_file import CSV_SUFFIXES
from bilevel_dsl.data.parquet_file import PARQUET_SUFFIXES
from bilevel_dsl.data.workbook import WORKBOOK_SUFFIXES
from bilevel_dsl.problem.errors import ModelError

_DATA_SUFFIXES = (*CSV_SUFFIXES, *WORKBOOK_SUFFIXES, *PARQUET_SUFFIXES, ".json")
_SKIPPED_PREFIXES = (".", "~$")  # hidden files, and the lock files of spreadsheet programs


def data_files(path: Path) -> list[Path]:
    """The data files in a folder, in order of name. Any other path stands for itself."""
    if not path.is_dir():
        return [path]
    try:
        files = sorted(file for file in path.iterdir() if _is_data_file(file))
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}", mend="Name a folder that is readable.") from None
    if not files:
        mend = f"Put files of these kinds in it: {', '.join(_DATA_SUFFIXES)}."
        raise ModelError(f"the folder {path} holds no data", mend=mend)
    return files


def _is_data_file(path: Path) -> bool:
    return path.suffix.lower() in _DATA_SUFFIXES and not path.name.startswith(_SKIPPED_PREFIXES)
