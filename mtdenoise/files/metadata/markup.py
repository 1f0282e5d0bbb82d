"""Editing XML metadata. minidom keeps the prefixes, which many readers depend on."""

from collections.abc import Callable
from typing import Any

XMLNS = "http://www.w3.org/2000/xmlns/"
TIFF = "http://ns.adobe.com/tiff/1.0/"
# XMP that describes data appended to the old file, or shows or signs its old pixels:
# by namespace, how the names of such properties start.
STALE_XMP = {
    "http://ns.google.com/photos/1.0/camera/": ("MotionPhoto", "MicroVideo"),
    "http://ns.google.com/photos/1.0/container/": ("",),
    "http://ns.google.com/photos/dd/1.0/device/": ("",),
    "http://ns.adobe.com/hdr-gain-map/1.0/": ("",),
    "http://ns.apple.com/HDRGainMap/1.0/": ("",),
    "http://ns.adobe.com/xap/1.0/": ("Thumbnails",),
    "http://purl.org/dc/terms/": ("provenance",),
}


def parse(xml: bytes) -> Any:
    """The document, or None if it is not well-formed."""
    from xml.dom import minidom
    from xml.parsers.expat import ExpatError

    try:
        return minidom.parseString(xml.strip(b"\0 \t\r\n"))
    except (ExpatError, LookupError, ValueError):
        return None


def elements(node: Any, name: str = "*") -> list[Any]:
    """All the elements below a node that have this name, in any namespace."""
    return list(node.getElementsByTagNameNS("*", name))


def text_of(element: Any) -> str:
    return "".join(getattr(child, "data", "") for child in element.childNodes).strip()


def prune(document: Any, unwanted: Callable[[Any, Any], bool]) -> bool:
    """Remove each element or attribute for which `unwanted(node, its element)`; say if any was."""
    removed = False
    for element in elements(document):
        if unwanted(element, element) and element is not document.documentElement:
            element.parentNode.removeChild(element)
            removed = True
        for attribute in list(element.attributes.values()):
            if attribute.namespaceURI != XMLNS and unwanted(attribute, element):
                element.removeAttributeNode(attribute)
                removed = True
    return removed


def serialised(document: Any) -> bytes:
    return b"".join(node.toxml().encode() for node in document.childNodes)


def true_xmp(xmp: bytes | None) -> bytes | None:
    """The packet without what will be untrue of the result. If nothing is, the same bytes."""
    if not xmp or not any(space.encode() in xmp for space in STALE_XMP):
        return xmp
    document = parse(xmp)

    def stale(node: Any, _: Any) -> bool:
        return node.localName.startswith(STALE_XMP.get(node.namespaceURI, ()))

    if document is None or not prune(document, stale):
        return xmp
    for element in elements(document):
        # Some readers take the mere declaration of a namespace as a promise.
        for attribute in list(element.attributes.values()):
            if attribute.namespaceURI == XMLNS and STALE_XMP.get(attribute.value) == ("",):
                element.removeAttributeNode(attribute)
    return serialised(document)


def upright_xmp(xmp: bytes) -> bytes:
    """The packet for pixels that have been turned upright."""
    if b"Orientation" not in xmp or (document := parse(xmp)) is None:
        return xmp
    turned = prune(document, lambda n, _: (n.namespaceURI, n.localName) == (TIFF, "Orientation"))
    return serialised(document) if turned else xmp
