import base64
import io
import random

from PIL import Image


def file_of(image, kind="JPEG", **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


def noise(width, height, mode="RGB"):
    data = random.Random(0).randbytes(width * height * len(mode))
    return Image.frombytes(mode, (width, height), data)


def sideways_photo(kind="JPEG"):
    """As a phone stores it: 60 by 40, to be turned so that its red half is on top."""
    image = Image.new("RGB", (60, 40), "blue")
    image.paste("red", (0, 0, 30, 40))
    exif = Image.Exif()
    exif[0x0112], exif[0x010F] = 6, "SecretPhone"
    exif.get_ifd(0x8825)[1] = "N"
    return file_of(image, kind, exif=exif, comment=b"SecretComment", xmp=b"<x>SecretPlace</x>")


def attachment(data=None, **more):
    return {"data": base64.b64encode(data or sideways_photo()).decode()} | more


def opened(data):
    return Image.open(io.BytesIO(data))
