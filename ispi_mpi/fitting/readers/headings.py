"""The rows of names and units above a table."""

import re
from collections.abc import Sequence

from ..units import is_unit
from .selection import called
from .text import Lines, is_number, is_text, width_of

_MOST_ROWS = 6
_QTLAB = re.compile(r"#\s*(?:Column \d+|(name|unit)s?:(.*))")
_LABVIEW_UNITS = "Y_Unit_Label"
_BRACKET = re.compile(r"[(\[{].*[)\]}]")


class Headings:
    """Found among the lines `above` a table, whose first row has the cells `first`.

    `rows` has the cells of each row of headings, from the top, and `lines` where they stand.
    """

    def __init__(self, file: Lines, above: list[int], first: list[str]) -> None:
        self._file, self._first = file, first
        self.lines, self.rows = self._of_qtlab(above) or self._just_above(above)

    def _of_qtlab(self, above: list[int]) -> tuple[list[int], list[list[str]]] | None:
        """qtlab describes each column in a few comments."""
        found = {line: match for line in above if (match := _QTLAB.match(self._file.text(line)))}
        names, units = [], []
        for match in found.values():
            if match[1] == "name":
                names.append(match[2].strip())
                units.append("")
            elif match[1] and units:
                units[-1] = f"({match[2].strip()})"
        return (list(found), [names, units]) if len(names) >= len(self._first) else None

    def _just_above(self, above: list[int]) -> tuple[list[int], list[list[str]]]:
        file, found = self._file, dict[int, list[str]]()
        for line in reversed(above[-_MOST_ROWS:]):
            cells = self._aligned(line)
            words = sum(is_text(cell) and any(map(str.isalpha, cell)) for cell in cells)
            values = sum(map(is_number, cells))
            # Names with their values are settings, and words in the first cell alone are a title.
            is_settings = values and (found or values <= words)
            is_title = width_of(cells) == 1 and not is_unit(cells[0])
            if words and not is_settings and not is_title:
                found[line] = cells
            elif any(map(str.isalpha, file.text(line))) and (found or not file.is_comment(line)):
                break
        for line in (line for line in above if file.text(line).startswith(_LABVIEW_UNITS)):
            found[line] = ["", *(unit and f"({unit})" for unit in file.cells(line)[1:])]
        return sorted(found), [found[line] for line in sorted(found)]

    def _aligned(self, line: int) -> list[str]:
        """The cells of a line if they can stand over the columns, or else none."""
        file, cells, count = self._file, self._file.cells(line), len(self._first)
        if file.separator == " " and len(cells) != count:  # names with spaces, set further apart
            spaced = re.split(r"\s{2,}|\t", file.text(line).lstrip("#%!/").strip())
            cells = spaced if len(spaced) == count else cells
        # Prose splits into many words too, so in it only units show where the headings end.
        is_prose = file.separator == " " or file.is_comment(line)
        if is_prose and width_of(cells) > count and not all(map(_BRACKET.search, cells[:count])):
            return []
        return cells if len(cells) >= width_of(self._first, is_number) else []

    def over(self, place: int) -> list[str]:
        return [cells[place] if place < len(cells) else "" for cells in self.rows]

    def of(self, place: int, name: str, places: Sequence[int]) -> tuple[list[str], list[str]]:
        """The headings and the unit cells of the column that was asked for by `name`.

        `places` are all columns that are read, since only a whole row shows what it is.
        """
        names, units = [], []
        for index, row in enumerate(zip(self.over(place), *map(self.over, places))):
            filled = list(filter(None, row))
            # By itself, V or T may be a name.
            has_units = all(map(is_unit, filled)) or any(len(c) > 1 and is_unit(c) for c in filled)
            if all(map(_BRACKET.fullmatch, filled)) or (index and has_units):
                units.append(row[0])
            else:
                names.append(row)
        # Any but the lowest row of names may be a title, and one with numbers may be settings.
        own = [
            row[0]
            for row in names
            if (row is names[-1] and not any(map(is_number, row)))
            or all(map(_BRACKET.search, row))
            or called(name, [row[:1]])
        ]
        return list(filter(None, own)), list(filter(None, units))

    def are_repeated(self, line: int, places: Sequence[int]) -> bool:
        cells = self._file.cells(line)
        return any(all(row[p : p + 1] == cells[p : p + 1] for p in places) for row in self.rows)

    def are_changed(self, comment: int, places: Sequence[int]) -> bool:
        """Whether a comment that is not theirs gives the columns names or units."""
        # Only qtlab spreads its two rows of headings over more lines than that.
        is_qtlab = len(self.lines) > len(self.rows)
        if is_qtlab and (found := _QTLAB.match(self._file.text(comment))):
            return bool(found[1])
        cells = self._aligned(comment)
        chosen = [cells[place] for place in places if place < len(cells)]
        names = list(map(self.over, places))
        return all(map(is_text, chosen)) and any(
            is_unit(cell) or _BRACKET.search(cell) or called(cell, names) for cell in chosen
        )
