"""The words in a sheet's headings and cells, in English, German, French, Spanish, Italian, Portuguese and Dutch."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TypeVar

from scaleda.common.messages import unknown

Meaning = TypeVar("Meaning")


def _by_word(words: Mapping[Meaning, str]) -> dict[str, Meaning]:
    return {word: meaning for meaning, text in words.items() for word in text.split()}


_USUAL = _by_word(
    {
        "name": "name names variable variables var parameter parameters param label",
        "lower": "lower low lo min minimum lb from xmin",
        "upper": "upper high hi up max maximum ub to xmax",
        "start": "start starting initial init x0 guess default nominal",
        "type": "type kind dtype vartype datatype",
        "integer": "integer integrality int",
    }
)
# Where one of these and one of the above name the same column, the one above has it.
_OTHER = _by_word(
    {
        "name": "bezeichnung grosse groesse nom parametre nombre parametro nome variabile variavel naam variabele",
        "lower": "untergrenze unten untere von minimal minimalwert inferieure inferieur inf minimale inferior minimo "
        "inferiore ondergrens",
        "upper": "obergrenze oben obere bis maximal maximalwert superieure superieur sup maximale superior maximo "
        "superiore massimo bovengrens",
        "start": "baseline base current reference startwert anfangswert ausgangswert initiale depart inicial inicio "
        "iniziale startwaarde beginwaarde",
        "type": "typ art tipo soort",
        "integer": "ganzzahlig entier entero intero inteiro geheel",
        "step": "step steps stepsize increment schritt schrittweite pas paso passo incremento stap stapgrootte",
        "scale": "scale scaling distribution skala skalierung echelle escala scala schaal",
        "log": "log logarithmic logscale logarithmisch logarithmique logaritmico logaritmisch",
        "fixed": "fixed fix frozen locked constant fest fixiert konstant fixe fijo fisso fixo vast",
        "vary": "vary free active optimise optimize enabled aktiv actif activo attivo ativo actief",
        "choices": "choices choice options categories levels values allowed auswahl optionen choix opciones opzioni "
        "scelte opcoes keuzes opties",
        "note": "unit units description note notes comment comments remark remarks no nr id index einheit beschreibung "
        "bemerkung kommentar unite remarque commentaire unidad descripcion notas unita descrizione unidade descricao "
        "eenheid opmerking",
    }
)
FILLERS = {"bound", "bounds", "limit", "value", "point", "of", "the", "design", "is"}
_OTHER_FILLERS = {*"size grenze schranke wert borne valeur limite cota valor valore de du".split()}  # noqa: SIM905

TYPES = _by_word(
    {
        "real": "continuous real float double c reell kontinuierlich stetig reel reelle continu continue continuo "
        "continua reale",
        "integer": "integer int i whole ganzzahlig ganzzahl ganz entier entiere entero intero inteiro geheel",
        "discrete": "discrete diskret discret discreto discreta discreet",
        "binary": "binary bool boolean switch flag binar binaer binaire binario binair",
        "choice": "choice categorical category enum auswahl kategorial choix categoriel categorico categorica keuze",
        "log": "log log10 logarithmic loguniform",
        "fixed": "fixed constant const fest konstant konstante fixe constante fijo fisso costante fixo vast",
    }
)
FLAGS = _by_word(
    {
        True: "true yes y 1 x on ja j wahr oui vrai si verdadero vero sim verdadeiro waar",
        False: "false no n 0 off nein falsch non faux falso nao nee onwaar",
    }
)
IS_LOGARITHMIC = _by_word(
    {
        True: "log log10 ln logarithmic loguniform log-uniform logarithmisch logarithmique logaritmica logaritmisch",
        False: "lin linear uniform none lineaire lineal lineare lineair",
    }
)


def folded(text: str) -> str:
    """In lower case, without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def meaning(what: str, cell: str, known: Mapping[str, Meaning]) -> Meaning:
    if (word := folded(cell)) not in known:
        raise ValueError(
            unknown(what, cell, dict.fromkeys({value: key for key, value in reversed(list(known.items()))}.values()))
        )
    return known[word]


def is_usual(heading: str) -> bool:
    return _column(heading, _USUAL, FILLERS) is not None


def column_of(heading: str) -> str | None:
    """What the column under this heading holds."""
    return _column(heading, _USUAL, FILLERS) or _column(heading, _OTHER | _USUAL, FILLERS | _OTHER_FILLERS)


def _column(heading: str, known: Mapping[str, str], fillers: set[str]) -> str | None:
    text = re.sub(r"[(\[].*", "", folded(heading))
    words = re.findall("[a-z0-9]+", re.sub("(?<=[a-z])(?=bound|limit|value|name|guess)", " ", text))
    meanings = {known.get(word) for word in words if word not in fillers}
    meanings = {"log"} if meanings == {"log", "scale"} else meanings - {"name"} or meanings  # as in "variable type"
    return meanings.pop() if len(meanings) == 1 else None
