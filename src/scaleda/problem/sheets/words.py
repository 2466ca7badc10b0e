"""The words in a sheet's headings and cells, in English, German, French, Spanish, Italian, Portuguese and Dutch."""

import re
import unicodedata
from collections.abc import Mapping
from typing import TypeVar

from scaleda.common.messages import unknown

Meaning = TypeVar("Meaning")


def _by_word(words: Mapping[Meaning, str]) -> dict[str, Meaning]:
    """Turn the words for each meaning, separated by spaces, into the meaning of each word."""
    return {word: meaning for meaning, text in words.items() for word in text.split()}


# These are the usual English headings for each role of a column.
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
# These headings are understood too. If two columns claim one role, a usual heading wins over these.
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
# These words add nothing to a heading: "lower bound" means the same as "lower".
FILLERS = {"bound", "bounds", "limit", "value", "point", "of", "the", "design", "is"}
_OTHER_FILLERS = {
    "size",
    "grenze",
    "schranke",
    "wert",
    "borne",
    "valeur",
    "limite",
    "cota",
    "valor",
    "valore",
    "de",
    "du",
}

# These words may stand in a column of types.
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
# These words mean yes or no.
FLAGS = _by_word(
    {
        True: "true yes y 1 x on ja j wahr oui vrai si verdadero vero sim verdadeiro waar",
        False: "false no n 0 off nein falsch non faux falso nao nee onwaar",
    }
)
# These words may stand in a column of scales.
IS_LOGARITHMIC = _by_word(
    {
        True: "log log10 ln logarithmic loguniform log-uniform logarithmisch logarithmique logaritmica logaritmisch",
        False: "lin linear uniform none lineaire lineal lineare lineair",
    }
)


def folded(text: str) -> str:
    """Return the text in lower case and without accents."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def meaning(what: str, cell: str, known: Mapping[str, Meaning]) -> Meaning:
    """Return what a cell means. An unknown word is refused as a `what`, with the first word for each meaning."""
    word = folded(cell)
    if word not in known:
        first_words = {value: key for key, value in reversed(list(known.items()))}
        raise ValueError(unknown(what, cell, first_words.values()))
    return known[word]


def is_usual(heading: str) -> bool:
    """Return whether a heading is one of the usual English ones."""
    return _role(heading, _USUAL, FILLERS) is not None


def column_of(heading: str) -> str | None:
    """Return the role of the column under a heading, such as "lower", or None if the heading is not understood."""
    return _role(heading, _USUAL, FILLERS) or _role(heading, _OTHER | _USUAL, FILLERS | _OTHER_FILLERS)


def _role(heading: str, known: Mapping[str, str], fillers: set[str]) -> str | None:
    """Return the one role that all words of a heading agree on, apart from fillers and a unit in brackets."""
    text = re.sub(r"[(\[].*", "", folded(heading))
    text = re.sub("(?<=[a-z])(?=bound|limit|value|name|guess)", " ", text)  # This splits "lowerBound" in two.
    roles = {known.get(word) for word in re.findall("[a-z0-9]+", text) if word not in fillers}
    if roles == {"log", "scale"}:
        return "log"
    if len(roles) > 1:
        roles.discard("name")  # In "variable type", the word for a name only says whose type it is.
    return roles.pop() if len(roles) == 1 else None
