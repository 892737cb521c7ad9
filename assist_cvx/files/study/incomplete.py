"""Matrices and images with missing entries: reading them, and writing their completion."""

from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
import pandas as pd
import scipy.io
from PIL import Image, ImageOps

from assist_cvx.arrays import Array
from assist_cvx.files.formats.arrays import array_format, choose_matrix
from assist_cvx.files.formats.cells import TextFormat
from assist_cvx.files.formats.decoding import read_lines
from assist_cvx.files.formats.grid import Grid, read_grid
from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, dimensions, listing, notice, parsing
from assist_cvx.output import atomic_write, write_csv

_TABLES = (".csv", ".tsv", ".xlsx", ".mtx")
_IMAGES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".webp", ".pgm", ".ppm")
_SHEET = (2**20, 2**14)


class MatrixFile(Grid):
    """A matrix to complete: an array with NaN, or a sparse matrix."""

    def channels(self) -> dict[str, Any]:
        """The matrices to complete, by name."""
        bare = self.rows is None and self.columns is None
        return {"": self.values if bare else pd.DataFrame(self.values, self.rows, self.columns)}

    def check_format(self, path: Path) -> None:
        """Refuse an output that could not hold the result, before any work is done."""
        suffix = _suffix(path, (*_TABLES, ".npy"))
        if suffix == ".xlsx" and np.greater_equal(self.values.shape, _SHEET).any():
            raise InputError(f"{dimensions(self.values.shape)} is too large for a sheet; use .csv")
        if suffix in (".npy", ".mtx") and (self.rows or self.columns):
            notice(f"a {suffix} file cannot hold the labels; .csv, .tsv and .xlsx keep them")

    def write(self, completed: list[Array], path: Path) -> None:
        (values,), suffix = completed, path.suffix.lower()
        if suffix in (".csv", ".tsv"):
            frame = pd.DataFrame(values, self.rows, self.columns).rename_axis(index=self.corner)
            write_csv(frame, path, index=self.rows is not None, header=self.columns is not None)
            return
        with atomic_write(path) as draft, draft.open("wb") as file:
            if suffix == ".xlsx":
                self._workbook(values).save(file)
            elif suffix == ".mtx":
                scipy.io.mmwrite(file, values, symmetry="general")
            else:
                np.save(file, values)

    def _workbook(self, values: Array) -> openpyxl.Workbook:
        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet("completed")

        def text(label: str) -> Any:
            cell = openpyxl.cell.WriteOnlyCell(sheet, label)
            cell.data_type = "s"  # even if it starts like a formula
            return cell

        if self.columns:
            header = [self.corner, *self.columns] if self.rows else self.columns
            sheet.append([text(label) for label in header])
        for i, row in enumerate(values):
            sheet.append([text(self.rows[i]), *row] if self.rows else list(row))
        return book


@dataclass
class ImageFile:
    """An image's pixels, of shape (height, width, bands), and which of them are missing."""

    pixels: Array
    bands: tuple[str, ...]
    missing: Array
    profile: bytes | None

    def channels(self) -> dict[str, Any]:
        """The colours to complete, by name. Transparency is kept as it is."""
        names = {"R": "red", "G": "green", "B": "blue"}
        return {
            names.get(band, ""): np.ma.array(self.pixels[..., k], mask=self.missing)
            for k, band in enumerate(self.bands)
            if band != "A"
        }

    def check_format(self, path: Path) -> None:
        """Refuse an output that could not hold the result, before any work is done."""
        suffix = _suffix(path, (*_IMAGES, ".npy"))
        if suffix not in (".png", ".tif", ".tiff", ".npy"):
            if self.pixels.dtype != np.uint8 or "A" in self.bands:
                raise InputError(f"{suffix} cannot hold this image's depth or alpha; use .tif")
        elif suffix == ".png" and self.pixels.dtype not in (np.uint8, np.uint16):
            raise InputError(".png cannot hold this image's depth; use .tif")
        if _is_jpeg(path):
            notice("JPEG compression alters the observed pixels too; .png keeps them")

    def write(self, completed: list[Array], path: Path) -> None:
        pixels = self.pixels.copy()
        for k, channel in enumerate(completed):  # estimates never leave the observed range
            pixels[..., k] = channel if pixels.dtype.kind == "f" else np.rint(channel)
        pixels = pixels[..., 0] if len(self.bands) == 1 else pixels
        with atomic_write(path) as draft:
            if path.suffix.lower() == ".npy":
                with draft.open("wb") as file:
                    np.save(file, pixels)
            else:
                best: dict[str, Any] = {"quality": 95} if _is_jpeg(path) else {"lossless": True}
                Image.fromarray(pixels).save(draft, icc_profile=self.profile, **best)


def read_incomplete(path: Path, mask: Path | None, fmt: TextFormat) -> MatrixFile | ImageFile:
    """Read a matrix, or an image and the mask whose white pixels mark what is missing."""
    with path.open("rb") as file:
        start = file.read(14)
    if path.suffix.lower() in (*_IMAGES, ".gif"):
        if mask is None:
            raise InputError(f"{path} is an image: give --mask, white where pixels are missing")
        return _read_masked_image(path, mask)
    if mask is not None:
        raise InputError(f"--mask is for images; in {path}, leave the missing entries empty or NaN")
    if start.lower() == b"%%matrixmarket" or path.suffix.lower() == ".mtx":
        return _read_matrix_market(path, fmt.encoding)
    if array_format(path) is not None:
        matrix = choose_matrix(path, None)
        return MatrixFile(matrix.load(), matrix.labels.get(0), matrix.labels.get(1))
    return MatrixFile(**vars(read_grid(path, fmt, keep_empty=True)))


def _suffix(path: Path, allowed: tuple[str, ...]) -> str:
    if path.suffix.lower() not in allowed:
        raise InputError(f"cannot write {path}: end its name in one of {listing(allowed, 12)}")
    return path.suffix.lower()


def _is_jpeg(path: Path) -> bool:
    return path.suffix.lower() in (".jpg", ".jpeg")


def _read_matrix_market(path: Path, encoding: str | None) -> MatrixFile:
    plain = ("\n".join(read_lines(path, encoding)).strip() + "\n").encode()
    with parsing(path, "in Matrix Market format"):
        rows, columns, entries, _, field, _ = scipy.io.mminfo(BytesIO(plain))
        if field in ("pattern", "complex"):
            raise InputError(f"{path} is a {field} matrix; completion needs real values")
        check_memory(
            [max(rows * columns, entries)], f"completing {dimensions([rows, columns])}", 24
        )
        return MatrixFile(scipy.io.mmread(BytesIO(plain)))


def _open_image(path: Path) -> Image.Image:
    with parsing(path, "an image"), Image.open(path) as image:
        if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
            raise InputError(f"{path} holds several frames; save one of them")
        return ImageOps.exif_transpose(image)


def _read_masked_image(path: Path, mask_path: Path) -> ImageFile:
    image, mask = _open_image(path), _open_image(mask_path)
    if image.size != mask.size:
        raise InputError(
            f"{path} is {dimensions(image.size)} pixels, but its mask is {dimensions(mask.size)}"
        )
    profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
    if image.mode == "1":
        image = image.convert("L")
    elif image.mode not in ("L", "LA", "RGB", "RGBA", "F") and not image.mode.startswith("I"):
        image = image.convert("RGBA" if image.has_transparency_data else "RGB")

    deep = mask.mode == "F" or mask.mode.startswith("I")
    shades = np.asarray(mask) if deep else np.asarray(mask.convert("RGB")).max(axis=2)
    if not deep and mask.has_transparency_data:  # as if painted over black
        shades = shades * (np.asarray(mask.convert("RGBA"))[..., 3] / 255)
    missing = shades > shades.max() / 2
    if missing.all():
        raise InputError(f"{mask_path} marks every pixel as missing; make the known ones black")
    pixels = np.atleast_3d(np.asarray(image))
    pixels = pixels.astype(pixels.dtype.newbyteorder("="))
    return ImageFile(pixels, image.getbands(), missing, profile)
