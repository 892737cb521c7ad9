"""Images, and the masks that say which of their pixels are missing."""

import re
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps
from PIL.TiffImagePlugin import BITSPERSAMPLE

from assist_cvx.files.limits import check_memory
from assist_cvx.files.messages import InputError, parsing


def read_image(path: Path) -> tuple[np.ndarray, tuple[str, ...], bytes | None]:
    """Return the pixels, of shape (height, width, bands), the bands' names and a colour profile."""
    image = _open(path, keep_depth=True)
    profile = None if image.mode == "CMYK" else image.info.get("icc_profile")
    if not _is_deep(image):  # a colour that stands for transparency becomes a band of its own
        mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
        image = image.convert(mode + "A" * image.has_transparency_data)
    elif image.has_transparency_data:
        raise InputError(f"{path} has 16 bits and a transparent shade; remove its transparency")
    pixels = np.atleast_3d(np.asarray(image))
    return pixels.astype(pixels.dtype.newbyteorder("=")), image.getbands(), profile


def read_mask(path: Path) -> np.ndarray:
    """Return which pixels are white."""
    mask = _open(path, keep_depth=False)
    shades = np.asarray(mask) if _is_deep(mask) else np.asarray(mask.convert("RGB")).max(axis=2)
    if not _is_deep(mask) and mask.has_transparency_data:  # as if painted over black
        shades = shades * (np.asarray(mask.convert("RGBA"))[..., 3] / 255)
    return shades > shades.max() / 2


def _is_deep(image: Image.Image) -> bool:
    return image.mode == "F" or image.mode.startswith("I")


def _open(path: Path, *, keep_depth: bool) -> Image.Image:
    with parsing(path, "an image"), Image.open(path) as image:
        if getattr(image, "n_frames", 1) > 1 and image.format != "MPO":
            raise InputError(f"{path} holds several frames; save one of them")
        if keep_depth and not _is_deep(image) and _has_deep_colour(image):
            raise InputError(
                f"{path} has 16-bit colour, of which only 8 bits could be kept; complete each "
                "colour as a 16-bit grey image, or the pixels as a .npy array with NaN"
            )
        check_memory(image.size, f"reading {path}", 32)
        return ImageOps.exif_transpose(image)


def _has_deep_colour(image: Any) -> bool:
    """Pillow reads such files as 8-bit; only its plan for decoding them shows their depth."""
    plans = [tile[3] if isinstance(tile[3], tuple) else (tile[3],) for tile in image.tile]
    if image.format == "PPM":
        return any(isinstance(plan[-1], int) and plan[-1] > 255 for plan in plans)
    bits = getattr(image, "tag_v2", {}).get(BITSPERSAMPLE, [8])
    return max(bits) > 8 or any(re.search(";16[BLN]", str(plan[0])) for plan in plans)
