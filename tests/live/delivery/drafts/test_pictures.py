import pytest
from PIL import Image, ImageCms

from redqueen.live.delivery.drafts.pictures import BadPicture, prepare
from tests.live.delivery.drafts.samples import file_of, noise, opened, sideways_photo


@pytest.mark.parametrize("kind", ["JPEG", "PNG", "WEBP"])
async def test_a_photo_is_turned_upright_and_loses_its_metadata(kind):
    given = sideways_photo(kind)
    picture = await prepare(given)
    image = opened(picture.data)
    assert image.size == (picture.width, picture.height) == (40, 60)
    assert image.getpixel((20, 5))[0] > 200 > image.getpixel((20, 55))[0]
    assert picture.media_type == image.get_format_mimetype()
    assert b"Secret" in given
    assert b"Secret" not in picture.data
    assert not image.getexif()


async def test_even_noise_is_shrunk_to_fit():
    picture = await prepare(file_of(noise(2400, 1200), quality=95))
    assert 500_000 < len(picture.data) <= 1_000_000
    assert picture.width / picture.height == pytest.approx(2, abs=0.01)


@pytest.mark.parametrize(
    ("mode", "colour", "kind", "expected"),
    [
        ("RGBA", (9, 9, 9, 0), "PNG", (9, 9, 9, 0)),
        ("LA", (9, 100), "PNG", (9, 9, 9, 100)),
        ("I;16", 128 * 257, "PNG", (128, 128, 128)),
        ("1", 1, "PNG", (255, 255, 255)),
        ("RGB", (255, 0, 0), "GIF", (255, 0, 0)),
        ("CMYK", (255, 0, 0, 0), "JPEG", (0, 255, 255)),
        ("L", 77, "JPEG", (77, 77, 77)),
        ("RGB", (0, 200, 0), "AVIF", (0, 200, 0)),
    ],
)
async def test_every_kind_of_pixel_keeps_its_colour(mode, colour, kind, expected):
    picture = await prepare(file_of(Image.new(mode, (16, 16), colour), kind))
    assert opened(picture.data).getpixel((8, 8)) == pytest.approx(expected, abs=4)


@pytest.mark.parametrize(
    "profile", [b"broken", ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()]
)
async def test_a_colour_profile_is_dropped(profile):
    picture = await prepare(file_of(Image.new("RGB", (8, 8), "red"), icc_profile=profile))
    assert "icc_profile" not in opened(picture.data).info
    assert opened(picture.data).getpixel((4, 4)) == pytest.approx((255, 0, 0), abs=4)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: b"", "not a JPEG"),
        (lambda: b"<svg xmlns='http://www.w3.org/2000/svg'/>", "not a JPEG"),
        (lambda: file_of(noise(8, 8), "TIFF"), "not a JPEG"),
        (lambda: file_of(noise(200, 200))[:5000], "damaged"),
        (lambda: file_of(Image.new("1", (8000, 7000)), "PNG"), "50 million pixels"),
        (lambda: bytes(20_000_001), "20 MB"),
    ],
)
async def test_what_cannot_be_published_is_refused(make, words):
    with pytest.raises(BadPicture, match=words):
        await prepare(make())
