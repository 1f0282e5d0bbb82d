"""Units of length and time, as OME, ImageJ, NGFF and NIfTI spell them."""


def _spelled(units: dict[float, str]) -> dict[str, float]:
    return {name: size for size, names in units.items() for name in names.split()}


MICRONS = _spelled(
    {
        1e6: "m meter",
        1e4: "cm centimeter",
        1e3: "mm millimeter",
        1.0: "µm μm um \\u00B5m micron microns micrometer",
        1e-3: "nm nanometer",
        1e-4: "Å Å angstrom",
        1e-6: "pm picometer",
    }
)
SECONDS = _spelled(
    {
        86400.0: "d day",
        3600.0: "h hr hour",
        60.0: "min minute",
        1.0: "s sec second",
        1e-3: "ms msec millisecond",
        1e-6: "µs μs us usec microsecond",
        1e-9: "ns nanosecond",
    }
)
