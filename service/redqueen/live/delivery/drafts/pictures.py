"""Making a picture fit to publish: upright, without metadata, and small enough."""

import asyncio
import io
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from PIL import Image, ImageCms, ImageOps, UnidentifiedImageError

from redqueen.core.publishing import Picture

MOST_BYTES_GIVEN = 20_000_000
MOST_PIXELS_GIVEN = 50_000_000
MOST_BYTES = 1_000_000
LONGEST_SIDE = 2000

_FORMATS = ("JPEG", "PNG", "WEBP", "GIF", "AVIF")
_DRAWN = ("PNG", "GIF")  # often text or charts, which JPEG would smear
_QUALITIES = (90, 80, 70)
# A large picture takes hundreds of megabytes while it is open.
_threads = ThreadPoolExecutor(2, "pictures")


class BadPicture(ValueError):
    """The message is for the user."""


async def prepare(data: bytes, longest_side: int = LONGEST_SIDE) -> Picture:
    return await asyncio.get_running_loop().run_in_executor(_threads, _prepare, data, longest_side)


def _prepare(data: bytes, longest_side: int) -> Picture:
    if len(data) > MOST_BYTES_GIVEN:
        raise BadPicture(f"the image is larger than the limit of {MOST_BYTES_GIVEN // 10**6} MB")
    too_many = f"the image has more than the limit of {MOST_PIXELS_GIVEN // 10**6} million pixels"
    try:
        with Image.open(io.BytesIO(data), formats=_FORMATS) as given:
            if given.width * given.height > MOST_PIXELS_GIVEN:
                raise BadPicture(too_many)
            return _encode(_bare_pixels(given, longest_side), given.format in _DRAWN)
    except BadPicture:
        raise
    except Image.DecompressionBombError:
        raise BadPicture(too_many) from None
    except UnidentifiedImageError:
        raise BadPicture("not a JPEG, PNG, WebP, GIF or AVIF image") from None
    except Exception as error:  # each decoder has errors of its own
        raise BadPicture(f"the image is damaged ({str(error)[:100]})") from None


def _bare_pixels(image: Image.Image, longest_side: int) -> Image.Image:
    profile = image.info.get("icc_profile")
    if image.mode.startswith("I"):  # 16 bits of grey, which `convert` would clip
        image = image.point(lambda value: value / 257).convert("L")
    if image.has_transparency_data:
        image = image.convert("RGBA")
    elif image.mode in ("1", "P"):
        image = image.convert("RGB")
    image.thumbnail((longest_side, longest_side), Image.Resampling.LANCZOS)
    image.load()
    with suppress(Exception):  # damaged metadata does not make the picture unreadable
        ImageOps.exif_transpose(image, in_place=True)
    mode = "RGBA" if image.mode == "RGBA" else "RGB"
    if profile:  # it is dropped with the rest, so the colours must be right without it
        with suppress(ImageCms.PyCMSError):
            srgb = ImageCms.createProfile("sRGB")
            image = (
                ImageCms.profileToProfile(image, io.BytesIO(profile), srgb, outputMode=mode)
                or image
            )
    return Image.frombytes(mode, image.size, image.convert(mode).tobytes())


def _encode(image: Image.Image, is_drawn: bool) -> Picture:
    if (is_drawn or image.mode == "RGBA") and (picture := _if_it_fits(image, "png")):
        return picture
    if image.mode == "RGBA":
        image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image).convert("RGB")
    while True:
        for quality in _QUALITIES:
            if picture := _if_it_fits(image, "jpeg", quality=quality):
                return picture
        smaller = max(image.size) * 4 // 5
        image.thumbnail((smaller, smaller), Image.Resampling.LANCZOS)


def _if_it_fits(image: Image.Image, format_: str, **options: int) -> Picture | None:
    file = io.BytesIO()
    image.save(file, format_, **options)
    data = file.getvalue()
    return Picture(data, f"image/{format_}", *image.size) if len(data) <= MOST_BYTES else None
