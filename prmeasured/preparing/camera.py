"""From a camera's picture to light: its colour, its encoding, its clipping and its mosaic."""

from dataclasses import dataclass, field

import numpy as np
import scipy

from prlib.problem import Array
from prmeasured.findings import Finding, Note, Weight
from prmeasured.formats import encodings
from prmeasured.formats.source import Picture, Source
from prmeasured.pixels import Pixels, Why
from prmeasured.preparing import smoothness

CHANNELS = ("red", "green", "blue")
RINGING = 5  # levels: JPEG leaves a clipped patch about so far below white
FALSE_COLOUR = 0.1  # of white. More light never lowers a channel by so much, but a colour map does.
CLEARLY = 0.4  # of the error, which must be left without decoding to overrule the file's word


@dataclass
class Camera:
    """What the user says of the pictures. The first in colour settles the channel for all."""

    channel: str | None = None
    gamma: float | None = None
    notes: list[Note] = field(default_factory=list)
    pictures: dict[str, Picture] = field(default_factory=dict)  # the first for each role

    def develop(self, source: Source, role: str) -> Source:
        """A picture in the one channel, with its clipped pixels left out."""
        if (picture := source.picture) is None:
            return source
        if picture.channel:
            if not self.channel and role not in self.pictures:
                self.channel = self._lasers(source, picture)
            source.fetch = picture.channel(CHANNELS.index(self.channel or "red")).fetch
        self.pictures.setdefault(role, picture)
        if picture.white != 255:  # the tops of wider types are known wherever they come from
            return source
        return source.leave_out(lambda v: v >= 255 - RINGING * picture.lossy, Why.SATURATED)

    def _lasers(self, source: Source, picture: Picture) -> str | None:
        """The channel with the most light, unless all three are the same."""
        assert picture.channel
        first = (
            *(slice(0, 1) for _ in source.shape[:-2]),
            *(slice(0, n) for n in source.shape[-2:]),
        )
        planes = np.array(
            [picture.channel(i).pixels(first).signal.ravel() for i in range(3)], float
        )
        if not np.ptp(planes, axis=0).any():
            return None
        planes -= np.median(planes, axis=1, keepdims=True)
        if planes[:, planes.argmax(axis=1)].min() < -FALSE_COLOUR * picture.white:
            raise ValueError(
                f"{source.name}: it seems to be a plot in false colours, which do not give the "
                "counts; give the detector's own file, or --channel if it is a photograph"
            )
        channel = CHANNELS[np.maximum(planes, 0).sum(axis=1).argmax()]
        saw = f"the picture is in colour, with most light in {channel}"
        self.notes.append(
            Finding(saw, "that channel is read", "--channel picks another", check="channel")
        )
        return channel

    def decoder(self, role: str) -> "Decoder | None":
        """A given gamma holds for the data, and for a flat that is a picture too."""
        picture = self.pictures.get(role)
        white = picture.white if picture else 1
        if self.gamma is not None and (role == "data" or white > 1):
            return Decoder(encodings.power(self.gamma, "as given"), white)
        return Decoder(picture.encoding, white) if picture and picture.encoding else None

    def losses(self) -> list[Finding]:
        """What the data's format has cost."""
        picture, found = self.pictures.get("data"), []
        if picture and picture.white == 255:
            saw = (
                "8 bits hold few levels, so the faint fringes, and with them fine detail, are lost"
            )
            advice = "save 16 bits or raw frames, or --sum many exposures"
            # Grey bytes with no encoding may just as well be low counts, which lose nothing.
            weight = Weight.WARNING if self.channel or self.decoder("data") else Weight.NOTE
            found.append(Finding(saw, advice=advice, weight=weight, check="eight_bits"))
        if picture and picture.lossy:
            saw = "JPEG compression alters the values, and the faint ones most"
            advice = "save PNG or TIFF from the camera"
            found.append(Finding(saw, advice=advice, weight=Weight.WARNING, check="jpeg"))
        return found


@dataclass(frozen=True)
class Decoder:
    """From stored values to light, on a scale on which `white` stays what it is."""

    encoding: encodings.Encoding
    white: float

    @property
    def given(self) -> bool:
        return self.encoding.by == "as given"

    def __call__(self, values: Array) -> Array:
        return np.sign(values) * self.white * self.encoding.curve(np.abs(values) / self.white)

    def stored(self, light: Array) -> Array:
        """The values that stand for so much light."""
        values = np.geomspace(1e-9, 1e9, 10_000)
        return np.interp(light, self(values), values)


def is_linear(stored: Pixels, decoder: Decoder) -> bool:
    """Whether the values clearly follow from their neighbours better as stored than as decoded."""
    decoded = Pixels(decoder(stored.signal), stored.why)
    top = decoded.signal.max()
    highest = stored.signal.max()
    undo = [lambda light: decoder.stored(light * top) / highest]
    better = smoothness.improvements(decoded, 0, undo)[0] < CLEARLY
    return bool(better and smoothness.gamma(stored, 0) == 1)


# The limits below were set on simulated frames, and `test_measured_camera.py` tries them.
UNEVEN = 1.15  # between the brightest and the faintest of the four kinds of pixel
FAINTEST = 1e-3  # of the brightest: a filter that passes less is taken to pass so much
SMOOTHER, SMOOTH = 0.6, 0.3  # the most roughness that may be left: as a share, and in all


def mosaic(pixels: Pixels) -> Array | None:
    """The 2 × 2 gains of a colour sensor's filters, the highest being 1, if the frame has such.

    An oversampled pattern sheds the same light on each of the four kinds of pixel. So it does under
    weights that fade towards the unmeasured ones, if they too do not alternate from pixel to pixel.
    """
    pixels = smoothness.in_frames(pixels, 0)
    weights = scipy.ndimage.minimum_filter(pixels.measured, (1, 5, 5), mode="constant") * 1.0
    for axis in (1, 2):
        weights = scipy.ndimage.convolve1d(weights, [1, 4, 6, 4, 1], axis, mode="constant")
    _, rows, columns = np.indices(weights.shape)
    kinds = rows % 2 * 2 + columns % 2
    light = np.bincount(kinds.ravel(), (weights * pixels.values).ravel())
    near, wider = (smoothness.patches(pixels, n) for n in (smoothness.NEAR, smoothness.MIDDLING))
    if near is None or wider is None or not light.max() > UNEVEN * max(light.min(), 0):
        return None
    gains = np.maximum(light / light.max(), FAINTEST)
    even = pixels.values / gains[kinds]
    # A wider patch could predict the mosaic too. Without oversampling, the frame stays rough.
    before, after, left = (
        smoothness.roughness(values).mean()
        for values in (pixels.values[near], even[near], even[wider])
    )
    return gains.reshape(2, 2) if after < SMOOTHER * before and left < SMOOTH else None
