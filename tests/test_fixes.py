"""`fbaudit scan --fixes`: the script does what its head says, and nothing else, however it is run."""

import random
import re
import shutil

import pytest

from harness import manual

# An application that was written in dialect 1, with everything that can hold a column in place.
LEGACY = [
    "create domain money as numeric(15,2) default 0 not null check (value >= 0)",
    "comment on domain money is 'it''s ^ money; /* still */'",
    "create role clerk",
    "create table audit_trail (what varchar(20))",
    """create table bill (id smallint not null constraint pk_bill primary key, gone integer, net money,
       fee numeric(15,2) default 1.5 not null, qty integer, gross computed by (net + fee),
       note varchar(20) character set utf8, constraint fee_small check (fee < 1000000))""",
    "alter table bill drop gone",
    """create table line (bill smallint constraint fk_line references bill on delete cascade, price money,
       constraint uq_line unique (bill, price) using descending index ix_line)""",
    "comment on column bill.fee is 'Gebühr -- für ''alle'''",
    "create descending index bill_fee on bill (qty, fee)",
    "comment on index bill_fee is 'by fee'",
    "create index bill_twice on bill computed by (fee * 2)",
    "create index bill_net on bill (net)",
    "alter index bill_net inactive",
    "create view dear as select id, fee, gross, fee + net as total from bill where fee > 2",
    "create view cheap as select id, fee from bill where fee < 2 with check option",
    "create view dearest as select id, total from dear",
    "comment on column dear.fee is 'shown'",
    """create procedure owed (who smallint, least numeric(15,2) = 0, label varchar(9) character set win1252
       collate win_ptbr = 'a') returns (amount money, own type of column bill.fee, half integer, kind varchar(9)) as
       declare f numeric(15,2);
       begin /* ; ' */
         for select net, fee, qty / 2, "plain" from bill where id = :who and fee >= :least into amount, f, half, kind
         do begin own = f; suspend; end
       end""",
    "comment on parameter owed.who is 'the bill'",
    "create view owing as select amount from owed(1)",
    "create function fee_of (b smallint) returns double precision deterministic as "
    "begin return (select fee from bill where id = :b); end",
    "create package books as begin function total returns double precision; end",
    "create package body books as begin function total returns double precision as "
    "begin return (select sum(net) from bill); end end",
    "create trigger bill_au for bill after update position 7 as begin insert into audit_trail values ('changed'); end",
    "create trigger bill_bi for bill inactive before insert position 3 as begin new.fee = new.net; end",
    "grant update (fee), references (fee) on bill to clerk",
    "grant update (net) on bill to somebody with grant option",
    "grant update (net) on bill to another granted by somebody",
    "grant select on dear to public",
    "grant select on bill to procedure owed",
    "grant execute on procedure owed to clerk",
    "insert into bill (id, net, fee, qty) values (1, 18.10, 24.30, 5)",
    "insert into bill (id, net, fee, qty) values (32000, 0.1, 1.005, 1)",
    "insert into line values (32000, 99.99)",
]
ROWS = [
    "select id, cast(net as numeric(18,2)), cast(fee as numeric(18,2)), qty from bill order by id",
    "select bill, cast(price as numeric(18,2)) from line",
    "select count(*) from audit_trail",
    "select cast(amount as numeric(18,2)), cast(own as numeric(18,2)), half, kind from owed(1)",
    "select id, cast(total as numeric(18,2)) from dearest",
    "select cast(books.total() + fee_of(1) as numeric(18,2)) from rdb$database",
]
# What a script may change: the numeric types, and the names that the server gives.
ANNOUNCED = re.compile(
    r"(NUMERIC|DECIMAL)\(\d+, ?\d+\)|DOUBLE PRECISION|FLOAT|SMALLINT|INTEGER|BIGINT|INT128|(RDB\$\w*|INTEG_)\d+", re.I
)


def isql(database, *words, **options):
    return database.tool("isql-fb", "-q", "-ch", "UTF8", *words, database.dsn, **options)


def build(server, statements, dialect=1):
    database = server.database(dialect=dialect, rates=False)
    script = "set term ^;\n" + "".join(f"{sql}^ commit^\n" for sql in statements)
    isql(database, "-b", "-sql_dialect", dialect, stdin=script)
    database.tool("gfix", "-sql_dialect", "3", database.dsn)
    return database.but(dialect=3)


def metadata(database):
    """Its statements as isql extracts them, in no order."""
    text = ANNOUNCED.sub("#", isql(database, "-x").replace(database.path, ""))
    return sorted(" ".join(piece.split()) for piece in re.split(r";\n|\^\n", re.sub(r"(?m)^/\*.*\*/$", "", text)))


def rows(database, selects=ROWS):
    return [database.select(sql) for sql in selects]


@pytest.fixture
def fixes(scan, tmp_path):
    def write(database, *flags, **options):
        path = tmp_path / "fixes.sql"
        scan(database, "--fixes", path, *flags, **options)
        return path.read_text()

    return write


def run(database, script):
    assert isql(database, "-nodbtriggers", stdin=script).strip() == ""


def stopped(database, script):
    before = metadata(database)
    said = isql(database, stdin=script, check=False)
    assert metadata(database) == before
    return said


def restores(database):
    database.tool("gbak", "-b", database.dsn, f"{database.path}.fbk")
    assert database.tool("gbak", "-c", f"{database.path}.fbk", f"{database.dsn}.copy") == ""
    return database.but(path=f"{database.path}.copy")


@pytest.mark.parametrize("version", [3, 4, 5])
def test_only_what_is_announced_changes(firebird, version, fixes, scan):
    original = build(firebird(version), LEGACY)
    script = fixes(original)
    assert "make BILL.FEE NUMERIC(18,2): 2 rows are copied, with no trigger firing, and 1 of them" in script
    assert "Left out" not in script

    # It is tried on a copy first.
    database = restores(original)
    before, data = metadata(database), rows(database)
    run(database, script)
    after = metadata(database)
    # The procedure has been given the words of dialect 3.
    assert [line for line in after if line not in before] == [line for line in after if "CAST(qty AS #)" in line] != []
    assert len(after) == len(before)
    assert rows(database) == data
    assert database.select("select count(*) from bill where net + fee - 42.40 = 0") == ["1"]
    assert scan(database).warnings == set()
    database.isql("insert into bill (id, net) values (40000, 1)", "insert into line values (40000, 1)")

    formats = database.select("select count(*) from rdb$formats")
    run(database, script)
    assert (metadata(database), database.select("select count(*) from rdb$formats")) == (after, formats)
    assert metadata(restores(database)) == after


def test_a_script_that_is_cut_off_anywhere_is_finished_by_running_it_again(firebird, fixes):
    server = firebird(4)
    database = build(server, LEGACY)
    script, data, whole = fixes(database), rows(database), server.twin(database)
    run(whole, script)
    # Each run goes one statement further than the last. It ends once before a COMMIT, and once after.
    ends = [found.end() for found in re.finditer(r"END\^|COMMIT\^", script)]
    assert len(ends) > 100
    for end in ends:
        run(database, script[:end] + "\nROLLBACK^\n")
    run(database, script)
    assert (metadata(database), rows(database)) == (metadata(whole), data)


def test_it_stops_before_it_changes_what_it_did_not_announce(firebird, fixes):
    server = firebird(4)
    database = build(server, LEGACY)
    script = fixes(database)
    for change, message in [
        ("update bill set fee = 2.125 where id = 1", "2 would be rounded, such as 2.125"),
        ("update line set price = 1e17", "1 too large, such as 1.0"),
        ("alter table line add extra integer", "not the schema that was scanned"),
        ("alter trigger bill_au as begin end", "not the schema that was scanned"),
    ]:
        twin = server.twin(database)
        twin.isql(change)
        assert message in stopped(twin, script)
    assert "-charset UTF8" in database.tool("isql-fb", "-q", database.dsn, stdin=script, check=False)
    database.tool("gfix", "-sql_dialect", "1", database.dsn)
    assert "dialect 3" in stopped(database, script)


def test_what_cannot_be_put_back_is_not_taken_down(firebird, fixes, scan):
    database = build(
        firebird(3),
        [
            "create table a (v numeric(15,2), w numeric(15,2))",
            "create procedure secret returns (r double precision) as begin select sum(v) from a into r; end",
            "update rdb$procedures set rdb$procedure_source = null where rdb$procedure_name = 'SECRET'",
        ],
    )
    script = fixes(database)
    assert "Making A.V exact: procedure SECRET could not be put back: its source has been removed." in script
    run(database, script)
    assert scan(database).warnings == {("numeric-stored-as-double", "A.V")}


def test_dialect_1_is_told_to_move_first(firebird, fixes):
    script = fixes(firebird(4).database("create table a (v numeric(15,2))", dialect=1))
    assert "Run gfix -sql_dialect 3" in script and "EXECUTE BLOCK" not in script


ODD = '"Ü^;/*\'""x"'
MODERN = [
    f"create table {ODD} (mins integer, wage numeric(9,2), pay numeric(9,2), {ODD} float, v numeric(12,3))",
    f"create trigger {ODD} for {ODD} before insert as "
    f"begin new.pay = new.mins / 60.0 * new.wage; /* {'я' * 20000} */ end",
    f"create index stale on {ODD} (v)",
    f"create procedure share (n integer) returns (r numeric(15,2)) as "
    f"begin select sum({ODD}) / :n from {ODD} into r; end",
    f"execute block as declare i integer = 0; begin while (i < 20) do begin i = i + 1; "
    f"insert into {ODD} values (100, 30, null, 2.37 + :i * 0.53, 6.478); end end",
    f"alter table {ODD} alter v type numeric(12,1)",
]


def test_edits_floats_and_stale_indexes_under_odd_names(server, fixes, scan):
    database = build(server, MODERN, dialect=3)
    only = fixes(database, "--rule", "stale-index")
    assert "rebuild index STALE" in only and "ALTER TRIGGER" not in only
    assert "ALTER INDEX" not in fixes(database, settings="[[ignore]]\nrule = 'stale-index'")
    script = fixes(database)
    run(database, script)
    run(database, script)
    assert scan(database).warnings == set()
    check = f"""set heading off; insert into {ODD} (mins, wage) values (100, 30);
        select max(pay), count(*) from {ODD}; select count(*) from {ODD} where v = 6.5;
        select min({ODD}) from {ODD}; execute procedure share(6);"""
    assert isql(database, stdin=check).split() == ["50.00", "21", "20", "2.90", "26.45"]


def test_a_file_that_is_no_script_is_not_overwritten(firebird, scan, tmp_path):
    mine = tmp_path / "schema.sql"
    mine.write_text("create table mine (a integer);")
    assert "is not an earlier fix script" in scan(firebird(4).database(), "--fixes", mine, status=2).errors
    assert mine.read_text() == "create table mine (a integer);"


def web(seed):
    """Views, computed columns, routines and triggers that use two tables and each other at random."""
    pick = random.Random(seed).choice
    statements = [
        "create domain d as numeric(15,3)",
        "create table t0 (id smallint not null primary key, a numeric(15,2), b d)",
        "create table t1 (id smallint references t0 on update cascade, a d, b numeric(15,2) default 2)",
        "insert into t0 values (32001, 1.25, 2.125)",
        "insert into t1 values (32001, 3.125, 4.75)",
    ]
    columns = [(table, column) for table in ("t0", "t1") for column in "ab"]
    for at in range(14):
        (table, column), name = pick(columns), f"x{at}"
        kinds = {
            f"create view {name} as select {column} as c, {column} + 1 as e from {table}": [(name, "c"), (name, "e")],
            f"create procedure {name} returns (c type of column {table}.{column}) as "
            f"begin for select {column} from {table} into c do suspend; end": [],
            f"create function {name} (p d) returns d as begin return p + (select max({column}) from {table}); end": [],
        }
        if table.startswith("t"):
            kinds |= {
                f"alter table {table} add {name} computed by ({column} - 1)": [(table, name)],
                f"create trigger {name} for {table} before update position {at} as "
                f"begin if (new.{column} < 0) then new.id = null; end": [],
                f"alter table {table} add constraint {name} check ({column} > -9)": [],
                f"create index {name} on {table} computed by ({column} + 1)": [],
            }
        statement = pick(list(kinds))
        statements.append(statement)
        columns += kinds[statement]
    return statements, [f"select cast({column} as numeric(18,3)) from {table}" for table, column in columns]


@pytest.mark.parametrize("seed", range(9))
def test_random_webs_of_dependents(firebird, seed, fixes, scan):
    statements, selects = web(seed)
    database = build(firebird(3 + seed % 3), statements)
    before, data = metadata(database), rows(database, selects)
    run(database, fixes(database))
    assert (metadata(database), rows(database, selects)) == (before, data)
    assert scan(database).warnings == set()
    restores(database)


def test_the_guide_from_dialect_1_to_dialect_3(firebird, start_proxy, tmp_path):
    """Its commands as they are written, on a server and a proxy whose ports are the test's own."""
    server = firebird(4)
    database = server.database(
        "create table bill (net numeric(15,2), qty integer check (qty / 2 > 0))",
        "insert into bill values (18.10, 1)",
        dialect=1,
    )
    proxy = start_proxy(server)
    database.via(proxy).isql("select qty / 2 from bill")
    shutil.copy(proxy.stop().log, tmp_path / "audit.jsonl")
    said = manual.run("docs/dialect-3.md", database, tmp_path)
    assert "numeric-stored-as-double" in said and "select qty / 2 from bill" in said
    assert "compile check" in (tmp_path / "fixes.sql").read_text()
    fixed = database.but(dialect=3)
    assert fixed.select("select net * 100 - 1810 from bill") == ["0.00"]
    fixed.isql("insert into bill values (1, 1)")
