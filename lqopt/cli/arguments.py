"""The commands and their options."""

import math
from argparse import ArgumentParser, ArgumentTypeError, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

from lqopt import __version__
from lqopt.cli.messages import UsageError
from lqopt.io.formats import IMAGES, PARTS, SOUNDS, TABLES
from lqopt.io.sounds.times import Span, parse_span

# These repeat what the recipes say, since those take a second to import.
NOISE_KINDS = (
    *("salt", "pepper", "salt-and-pepper", "random", "smeared"),
    *("hot-pixels", "cosmic-rays", "dust", "scratches"),
)
EFFORTS = ("fast", "normal", "best")
TEXTURE_SCALE = 3.0

_MAX_MEGAPIXELS = 500
_EXAMPLES = """examples:
  lqopt restore damaged.png clean.png
  lqopt restore scans/ restored/ --jobs 4
  lqopt inpaint photo.jpg filled.png --mask holes.png
  lqopt declip loud.wav repaired.wav --report report.png
  lqopt demix y.csv parts.npz -A dct -A identity

"lqopt COMMAND --help" lists a command's options."""


class _Parser(ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when an option is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see {self.prog} --help)")


def build_parser() -> ArgumentParser:
    """Return the parser of the whole command line."""
    parser = _Parser(
        prog="lqopt",
        description="Repair photographs and recordings, and separate sparse signals.",
        epilog=_EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"lqopt {__version__}")
    parser.set_defaults(mask=None, gaps=[], operators=None)
    parser.set_defaults(save_mask=None, save_removed=None, texture=None, report=None)
    commands = parser.add_subparsers(
        title="commands", dest="command", metavar="COMMAND", parser_class=_Parser
    )
    for name, (summary, formats, adders) in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        command.usage = "%(prog)s IN [IN ...] OUT [options]"
        for add_options in (*adders, _recipe):
            add_options(command)
        _files(command, formats)
    summary = "damage a sample photograph, restore it and save a picture of both"
    demo = commands.add_parser("demo", help=summary, description=f"{summary.capitalize()}.")
    demo.add_argument(
        "output", metavar="OUT", nargs="?", type=Path, help="the picture (default: lqopt-demo.png)"
    )
    demo.add_argument("--force", action="store_true", help="replace the picture if it exists")
    return parser


def _number(kind: type, least: float, *, inclusive: bool = False) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not (value >= least if inclusive else value > least):
            noun = "a whole number" if kind is int else "a number"
            bound = "of at least" if inclusive else "above"
            raise ArgumentTypeError(f"{text!r} is not {noun} {bound} {least}")
        return value

    return convert


def _spans(text: str) -> list[Span]:
    try:
        return [parse_span(part) for part in text.split(",")]
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def _files(parser: ArgumentParser, formats: dict[str, str]) -> None:
    writes = PARTS if formats is TABLES else formats
    parser.set_defaults(reads=formats, writes=writes)
    names = ", ".join(dict.fromkeys(formats.values()))
    parser.add_argument("inputs", metavar="IN", nargs="+", help=f"files or folders: {names}")
    parser.add_argument(
        "output", metavar="OUT", help="a file, whose suffix sets the format; for a batch, a folder"
    )
    add = parser.add_argument_group("files and batches").add_argument
    add("--force", action="store_true", help="replace files that exist")
    add("--skip-existing", action="store_true", help="pass over inputs whose output exists")
    add(
        "--format",
        type=lambda text: text.lower().lstrip("."),
        choices=[suffix[1:] for suffix in writes],
        metavar="SUFFIX",
        help=f"the format to write into a folder, such as {next(iter(writes))[1:]}",
    )
    add("--quiet", action="store_true", help="print only failures and warnings")
    add = parser.add_argument_group("workers").add_mutually_exclusive_group().add_argument
    add("-j", "--jobs", type=_number(int, 0), default=1, metavar="N", help="use N processes")
    add("--scheduler", metavar="ADDRESS", help="use the Dask cluster at ADDRESS")


def _recipe(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--effort", choices=EFFORTS, default="normal", help="time to spend (default: normal)")
    add(
        "--report",
        metavar="FILE",
        help="also draw the input and the result; a batch needs a folder",
    )


def _float(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--float", action="store_true", help="write floating-point samples, unrounded and unclipped"
    )


def _image(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--max-megapixels",
        type=_number(float, 0),
        default=_MAX_MEGAPIXELS,
        metavar="N",
        help="refuse larger images (default: %(default)s)",
    )


def _save_mask(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--save-mask",
        metavar="FILE",
        help="also write what was replaced: an image or .npy, for sound .txt or .npy; "
        "a batch needs a folder",
    )


def _strength(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--strength",
        type=_number(float, 0),
        default=1.0,
        metavar="S",
        help="above 1 takes more for damage, and below 1 less (default: 1)",
    )


def _repair(parser: ArgumentParser) -> None:
    _strength(parser)
    parser.add_argument(
        "--save-removed",
        metavar="FILE",
        help="also write what was taken out, to listen to; a batch needs a folder",
    )


def _restore(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--noise",
        choices=NOISE_KINDS,
        metavar="KIND",
        help=f"the damage, instead of a guess: {', '.join(NOISE_KINDS)}",
    )
    _strength(parser)
    parser.add_argument(
        "--denoise", action="store_true", help="also remove grain, which changes every pixel"
    )


def _inpaint(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--mask",
        type=Path,
        metavar="FILE",
        help="what is missing: white or opaque in an image, non-zero in .npy or sound, or a text "
        "file of start and end times; or a folder of masks named like the inputs. Without it, an "
        "image's NaN or transparent pixels are missing",
    )
    parser.add_argument(
        "--invert-mask", action="store_true", help="an image's mask is black where it is missing"
    )
    parser.add_argument(
        "--gaps",
        type=_spans,
        action="extend",
        default=[],
        metavar="TIMES",
        help="what a recording is missing, in seconds, such as 1.5-1.52,2:03.1-2:03.15",
    )


def _upscale(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--factor", type=_number(int, 0), default=2, metavar="N", help="how much (default: 2)"
    )


def _separate(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--texture",
        metavar="FILE",
        help="where the texture goes, OUT being the cartoon (default: OUT's name with -texture)",
    )
    parser.add_argument(
        "--scale",
        type=_number(float, 0),
        default=TEXTURE_SCALE,
        metavar="PIXELS",
        help="patterns that repeat within three times this are texture (default: %(default)g)",
    )


def _dehum(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--frequency",
        type=_number(float, 0),
        metavar="HZ",
        help="the fundamental of an interferer other than the mains",
    )


def _demix(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-A",
        "--operator",
        action="append",
        dest="operators",
        metavar="NAME",
        help="once for each component: dct, fft, identity, a matrix file, FILE:NAME, or the name "
        "of an array in IN (default: IN's A1, A2, ... if it has them, else dct and identity)",
    )
    add(
        "--q",
        type=_number(float, 0, inclusive=True),
        action="append",
        help="the exponent; once for all components, or once for each",
    )
    add(
        "--noise",
        type=_number(float, 0, inclusive=True),
        metavar="SD",
        help="the standard deviation of the noise",
    )
    add(
        "--decimal",
        choices=("point", "comma"),
        help="the decimal mark, where a CSV file leaves doubt",
    )
    add(
        "--header",
        type=_number(int, 0, inclusive=True),
        metavar="LINE",
        help="the line of IN that heads the columns, or 0 for none, where the file leaves doubt. "
        "IN:HEADING or IN:NUMBER picks a column",
    )


# For each command: its summary, the formats that it reads, and what adds its own options.
_COMMANDS: dict[str, tuple[str, dict[str, str], list[Callable[[ArgumentParser], None]]]] = {
    "restore": (
        "remove impulse noise, hot pixels, cosmic rays, dust and scratches",
        IMAGES,
        [_restore, _save_mask, _float, _image],
    ),
    "inpaint": (
        "fill holes in an image, or gaps in a recording",
        IMAGES | SOUNDS,
        [_inpaint, _save_mask, _float, _image],
    ),
    "upscale": ("enlarge an image", IMAGES, [_upscale, _float, _image]),
    "separate": ("split an image into cartoon and texture", IMAGES, [_separate, _float, _image]),
    "declip": ("rebuild the clipped peaks of a recording", SOUNDS, [_repair, _save_mask, _float]),
    "declick": (
        "remove clicks and crackle from a recording",
        SOUNDS,
        [_repair, _save_mask, _float],
    ),
    "dehum": ("remove mains hum from a recording", SOUNDS, [_dehum, _repair, _float]),
    "demix": ("separate measurements into sparse components", TABLES, [_demix]),
}
