"""The words by which files give a zone's type or class, and what each means for a drone."""

from emgrid_geo.readers.columns import fold
from emgrid_geo.readers.geozones import volumes

FACILITY_CELL = "UAS_FACILITY_MAP"
CONTROLLED = ("TMA", "CTA", "AWY", "LTA", "UTA")
"""These take their rules from their class, and count as controlled airspace if they have none."""
NO_CODE = ("", "UNC", "UNCLASSIFIED", "NONE", "COMMON", "CUSTOMIZED", "CUSTOMISED")

_CODES = {
    volumes.PROHIBITED: "P PROHIBITED OFR TFR NO_FLY NFZ NATIONAL_SECURITY",
    volumes.AUTHORISATION: "REQ_AUTHORISATION REQ_AUTHORIZATION AUTHORISATION AUTHORIZATION USPACE U_SPACE "
    "A B C D R RESTRICTED CTR MCTR CONTROL ATZ MATZ HTZ TIZ TRA TSA FRZ KONTROLLZONE "
    "FLUGBESCHRAENKUNGSGEBIET",
    volumes.CONDITIONAL: "CONDITIONAL Q DANGER GP RMZ TMZ TRP ADIZ ALERT WARNING ASRA MOA MTA MTR MRT N "
    "NOTAM TIA TRAFR",
    volumes.HEIGHT_LIMIT: FACILITY_CELL,
    volumes.FREE: "NO_RESTRICTION E F G W WAVE FIR UIR FIS ACCSEC GSEC VFRR VFRSEC TRZ",
}
_TYPE_OF = {code: kind for kind, codes in _CODES.items() for code in codes.split()}

# openAIP numbers its types, classes, units and references.
_OPENAIP_TYPES = (
    "OTHER R DANGER P CTR TMZ RMZ TMA TRA TSA FIR UIR ADIZ ATZ MATZ AWY MTR ALERT WARNING PROTECTED HTZ GSEC "
    "TRP TIZ TIA MTA CTA ACCSEC ASRA OFR MRT TRAFR VFRSEC FIS LTA UTA MCTR"
)
OPENAIP = {
    "type": dict(enumerate(_OPENAIP_TYPES.split())) | {0: "UNC"},
    "class": dict(enumerate("ABCDEFG")) | {8: "UNC"},
    "unit": {0: "m", 1: "ft", 6: "FL"},
    "reference": {0: "AGL", 1: "MSL", 2: "STD"},
}


def as_code(text: str) -> str:
    """Spell a type as the tables here do.

    >>> as_code("Class D"), as_code("no-fly zone"), as_code("reqAuthorisation")
    ('D', 'NO_FLY', 'REQ_AUTHORISATION')
    """
    words = fold(text).upper().split()
    telling = [word for word in words if word not in ("CLASS", "AREA", "ZONE", "AIRSPACE")]
    return "_".join(telling or words or text.split())


def type_of(code: str) -> str:
    return _TYPE_OF.get(code, volumes.UNKNOWN)
