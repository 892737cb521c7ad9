"""An image with missing pixels."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from assist_cvx.arrays import Array
from assist_cvx.files.formats.images import read_image, read_mask
from assist_cvx.files.messages import InputError, dimensions, notice
from assist_cvx.files.names import suffix_among
from assist_cvx.output import atomic_write

IMAGES = (".png", ".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".webp", ".pgm", ".ppm")


@dataclass
class ImageFile:
    """An image's pixels, of shape (height, width, bands), and which of them are missing."""

    pixels: Array
    bands: tuple[str, ...]
    missing: Array
    profile: bytes | None

    @classmethod
    def read(cls, path: Path, mask: Path) -> "ImageFile":
        """Read an image, and the mask whose white pixels mark what is missing."""
        (pixels, bands, profile), missing = read_image(path), read_mask(mask)
        if pixels.shape[:2] != missing.shape:
            raise InputError(
                f"{path} is {dimensions(pixels.shape[1::-1])} pixels, "
                f"but its mask is {dimensions(missing.shape[::-1])}"
            )
        if missing.all():
            raise InputError(f"{mask} marks every pixel as missing; make the known ones black")
        return cls(pixels, bands, missing, profile)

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
        suffix = suffix_among(path, (*IMAGES, ".npy"))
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


def _is_jpeg(path: Path) -> bool:
    return path.suffix.lower() in (".jpg", ".jpeg")
