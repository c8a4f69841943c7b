"""Reading any table. The format is told by the file's first bytes, because names often lie."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from sae_core.language import msg
from sae_core.problems import Notice
from sae_core.tables import limits
from sae_core.tables.dbf_files import DBF_START, read_dbf
from sae_core.tables.delimited import read_delimited
from sae_core.tables.options import ReadOptions
from sae_core.tables.spreadsheets import read_workbook
from sae_core.tables.table import Table
from sae_core.tables.typed_files import read_parquet, read_statistical
from sae_core.tables.unpack import read_all, unpacked
from sae_core.tables.xml_workbooks import read_xml_workbook

Reader = Callable[[bytes, ReadOptions, str], Table]


def _read_r(data: bytes, options: ReadOptions, name: str) -> Table:
    from sae_core.tables.r_files import read_r  # its library is slow to import

    return read_r(data, options, name)


_FORMATS: tuple[tuple[bytes, Reader], ...] = (
    (rb"PAR1", read_parquet),
    (rb"PK\x03\x04|\xd0\xcf\x11\xe0", read_workbook),
    (rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", partial(read_statistical, "dta")),
    (DBF_START, read_dbf),
    (rb"\$FL[23]", partial(read_statistical, "sav")),
    (rb"\x00{12}\xc2\xea\x81\x60", partial(read_statistical, "sas7bdat")),
    (rb"HEADER RECORD\*{7}LIB", partial(read_statistical, "xport")),
    (rb"(RDX[23]\n)?X\n\x00\x00\x00[\x02\x03]", _read_r),
    (rb"(?i)(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table|workbook)", read_xml_workbook),
)


def reader_for(start: bytes) -> Reader:
    return next((reader for magic, reader in _FORMATS if re.match(magic, start)), read_delimited)


def read_table(path: Path, options: ReadOptions | None = None) -> Table:
    options = options or ReadOptions()
    with unpacked(path, options.member) as source:
        megabytes = path.stat().st_size // 1024**2
        limits.require_within(megabytes, limits.MAX_FILE_BYTES // 1024**2, path.name, msg("megabytes"))
        data = read_all(source)
    table = reader_for(data[:1024])(data, options, path.name)
    if len(source.members) < 2:
        return table
    notices = table.notices
    if options.member is None:
        text = msg("{file} holds several files, and “{member}” was read.", file=path.name, member=source.member)
        notices = (Notice("member_assumed", text), *notices)
    found = table.options.completed(member=source.member)
    return replace(table, members=source.members, options=found, notices=notices)
