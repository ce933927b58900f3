"""Addresses in tables: the headers of their parts, and one line of text for the geocoder."""

import re

from oracle.tools.tables.table import Row, Table

# These may also head a column of serial numbers.
BARE_NUMBERS = "no nr num nummer numero número numéro numer číslo nummeret broj номер"

# Each role's headers, as groups in order of preference.
ADDRESS_SPELLINGS = {
    "address": (
        "fulladdress",
        "address adress adresse anschrift adres adresa indirizzo dirección direccion domicilio "
        "endereço endereco morada adreça osoite cím адрес адреса διεύθυνση",
        "streetaddress addr address1 addressline1 addr1 adresse1",
    ),
    "number": (
        "housenumber houseno housenr housenum addrhousenumber streetnumber streetno streetnum "
        "buildingnumber hausnummer hausnr hnr huisnummer huisnr husnummer husnr civico "
        "numerocivico numérodevoie numerodevoie numéroderue nrdomu numerdomu házszám дом",
        "number",
        BARE_NUMBERS,
    ),
    "street": (
        "street streetname addrstreet strasse strassenname straat straatnaam rue voie nomvoie "
        "calle rua logradouro carrer ulica ulice gata gatuadress gade vej vejnavn katu utca "
        "улица вулиця οδόσ",
        "road roadname str via strada",
    ),
    "town": (
        "town city addrcity ort stadt wohnort plaats woonplaats stad ville commune città citta "
        "comune ciudad localidad cidade localidade miasto miejscowość město obec postort "
        "poststed kaupunki város город місто πόλη",
        "municipality locality village gemeinde gemeente municipio município localité località",
        "suburb",
    ),
    "postcode": (
        "postcode postalcode addrpostcode zip zipcode plz postleitzahl codepostal códigopostal "
        "codigopostal kodpocztowy psč postnummer postnr postinumero irányítószám eircode индекс",
        "cap cp cep npa",
    ),
}
ADDRESS_ROLES = tuple(ADDRESS_SPELLINGS)


def _has(text: str, part: str) -> bool:
    return f" {part.casefold()} " in f" {text.casefold().replace(',', ' ')} "


def _one_line(text: str) -> str:
    """Also undo what data-frame libraries write: NA for an empty cell, and 12.0 for 12."""
    if text in ("NA", "N/A", "n/a", "#N/A", "NULL", "null", "NaN", "nan"):
        return ""
    lines = (" ".join(line.split()).strip(",") for line in text.splitlines())
    return re.sub(r"^(\d+)\.0$", r"\1", ", ".join(filter(None, lines)))


def read_address(table: Table, row: Row) -> str:
    """Join a row's parts, as in "12 High St, Ely, CB7 4JU". Raise ValueError if it has none."""
    if row.problem:
        raise ValueError(row.problem)
    line, number, street, *places = (_one_line(table.text(row, role)) for role in ADDRESS_ROLES)
    if street and re.fullmatch(r"[\d/ -]*[A-Za-z]?", line):  # Empty, or only a house number.
        line, number = street, number or line
    if not line:
        raise ValueError("address is empty")
    # The house number may be in the line already, but the 12 of the street "Route 12" is not it.
    if number and not _has(line.split()[0] if line == street else line, number):
        line = f"{number} {line}"
    # The town London is not yet in "London Road", so only what follows a comma counts.
    rest = line.partition(",")[2]
    missing = [each for each in places if each and not _has(rest, each)]
    return ", ".join([line, *missing]).encode(errors="replace").decode()
