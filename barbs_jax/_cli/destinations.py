"""Output files: whether they can be written, and the formats that their names ask for. Nothing heavy is imported."""

from pathlib import Path

from barbs_jax._files import check_writable

_RESULTS = {"json": "json", "csv": "csv", "html": "html", "htm": "html", "xlsx": "xlsx"}
_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")
# A name that ends otherwise, or in nothing, promises no format and gets plain text.
_UNWRITTEN = (
    "arrow bz2 db doc docx dta feather gif gz h5 hdf5 ipynb jsonl mat nc ndjson npy npz ods odt parquet pickle pkl ppt "
    "pptx rds rtf sav sqlite tar tex toml tsv xls xlsb xlsm xml xz yaml yml zip zst"
)


def result_format(path: Path | None, *, as_json: bool) -> str:
    """Return json, csv, html, xlsx or text, or raise if that would not be what a file's name says."""
    suffix = path.suffix.lower()[1:] if path else ""
    if suffix in _PICTURES:
        raise ValueError(f"--output holds the results, not a picture. Use --plot {path} for that.")
    if suffix in _UNWRITTEN.split():
        raise ValueError(f"Results cannot be saved as .{suffix}. End the name in .csv, .xlsx, .json, .html or .txt.")
    if as_json and _RESULTS.get(suffix, "json") != "json":
        raise ValueError(f"--json would put JSON into a .{suffix} file. Leave out --json, or end the name in .json.")
    return "json" if as_json else _RESULTS.get(suffix, "text")


def picture_format(path: Path) -> str:
    """Return the format that a picture's name asks for."""
    form = path.suffix.lower()[1:]
    if form not in _PICTURES:
        raise ValueError(f"A plot cannot be saved as {path.name}. End its name in .png, .svg, .pdf or .jpg.")
    return form


def check_outputs(source: str | None, outputs: list[Path | None]) -> None:
    """Raise unless each output can be written without destroying the input or another."""
    taken = [Path(source)] if source else []
    for path in filter(None, outputs):
        check_writable(path)
        if any(
            path.resolve() == other.resolve() or (path.exists() and other.exists() and path.samefile(other))
            for other in taken
        ):
            raise ValueError(f"{path} is the input or another output, and would be overwritten. Choose another name.")
        taken.append(path)
