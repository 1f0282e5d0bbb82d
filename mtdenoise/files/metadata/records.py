"""The line by which a result says how it was made. Each format keeps it in its own usual place."""

import html
import re
import textwrap
from collections.abc import Iterable

from mtdenoise import __version__

NAME = "mtdenoise"
"""Of the text or attribute that holds it, in a format that names those."""
OPENING = f"Denoised by {NAME}"
RECORD = re.compile(rf"{OPENING} \S+ \([^()]*\)")
NO_ROOM = "its metadata have no room for the record of how it was made"

RDF = 'xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#"'
EVENT = (
    f'<rdf:li {RDF} xmlns:stEvt="http://ns.adobe.com/xap/1.0/sType/ResourceEvent#" '
    'stEvt:action="edited" stEvt:softwareAgent="{agent}" stEvt:parameters="{record}"/>'
)
HISTORY = (
    f'<rdf:Description {RDF} rdf:about={{about}} xmlns:xmpMM="http://ns.adobe.com/xap/1.0/mm/">'
    "<xmpMM:History><rdf:Seq>{events}</rdf:Seq></xmpMM:History></rdf:Description>"
)
EMPTY_PACKET = (
    '<?xpacket begin="\ufeff" id="W5M0MpCehiHzreSzNTczkc9d"?>'
    '<x:xmpmeta xmlns:x="adobe:ns:meta/"></x:xmpmeta><?xpacket end="w"?>'
).encode()


def worded(options: str, noise: str) -> str:
    """In ASCII, which every format holds. `options` are as they would be typed."""
    said = f"options: {options or 'none'}; noise found: {noise}"
    plain = re.sub(r"[^ -'*-~]", "?", said)
    return f"{OPENING} {__version__} ({plain})"


def records_in(texts: Iterable[object]) -> tuple[str, ...]:
    """The texts may be the lines of one that was wrapped."""
    lines = (text.decode("latin-1") if isinstance(text, bytes) else str(text) for text in texts)
    whole = " ".join(line.strip("\0 ") for line in lines)
    return tuple(html.unescape(found[0]) for found in RECORD.finditer(whole))


def version_in(record: str) -> str:
    return record.removeprefix(OPENING).split()[0]


def wrapped(records: Iterable[str], width: int) -> list[str]:
    return [
        line for record in records for line in textwrap.wrap(record, width, break_on_hyphens=False)
    ]


def with_history(xmp: bytes | None, records: tuple[str, ...]) -> bytes | None:
    """The packet with an event for each record, and no other change. None if it is no XMP."""
    xmp = xmp or EMPTY_PACKET
    events = "".join(
        EVENT.format(agent=f"{NAME} {version_in(record)}", record=html.escape(record))
        for record in records
    )
    # All the descriptions in a packet must be about the same thing.
    about = re.search(rb"rdf:about=(\"[^\"]*\"|'[^']*')", xmp)
    history = HISTORY.format(about=about[1].decode("latin-1") if about else '""', events=events)
    places = {
        rb"</\w+:Seq>\s*</\w+:History>": events,
        rb"</\w+:RDF>": history,
        rb"</\w+:x[am]pmeta>": f"<rdf:RDF {RDF}>{history}</rdf:RDF>",
    }
    for ending, addition in places.items():
        if found := re.search(ending, xmp):
            return xmp[: found.start()] + addition.encode("latin-1") + xmp[found.start() :]
    return None
