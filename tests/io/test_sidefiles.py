"""CSV side files, and the facts that `pcts info` shows."""

import pytest
from grid_files import TRIANGLE, write

from pcts import InputError, InputWarning, read_case
from pcts.cli.facts import describe
from pcts.io.side.sheets import read_dispatch

NO_COSTS = "mpc.gencost = [];"


@pytest.fixture
def read(tmp_path):
    def with_files(statements="", reader=read_case, **sheets):
        paths = {key: write(tmp_path, f"{key}.csv", sheet) for key, sheet in sheets.items()}
        return reader(write(tmp_path, "a.m", TRIANGLE + statements), **paths)

    return with_files


@pytest.mark.parametrize(
    "sheet",
    [
        "id,energy_cost\ng1,12.5\ng2,1234",
        "Offers for Monday;;\n;;\n UNIT ;Energy Cost (€/MWh);\nG1;12,5;\n;;\nG2;1.234;\n",
        "sep=;\r\nid;price\r\n1;12,50 €\r\n2;1\u00a0234,00 €\r\n".encode("cp1252"),
        "Generator\tenergy-cost\ng2\t1,234\ng1\t12.5\n".encode("utf-16"),
        '"id","energy_cost","notes"\n"g1","12,5","a, b\nc"\n"g2","1234",""',
        'bus,cost\n10,$12.50\n20.0,"$1,234.00"',
        "id    energy_cost\ng1    12.5\ng2    1.234e3",
    ],
)
def test_offers_as_spreadsheets_save_them_set_the_defaults(read, sheet):
    case = read(NO_COSTS, offers=sheet)
    assert case.generators.energy_cost.tolist() == [12.5, 1234]
    assert case.generators.up_cost == pytest.approx([2.25, 124.4])
    assert (case.study.shed_cost, case.study.switch_cost) == (12340, 0.125)


def test_an_offer_replaces_the_curve_and_an_empty_cell_keeps_the_grids_value(read):
    statements = (
        "mpc.gencost(:, 1:8) = [1 0 0 2 0 0 9 900; 2 0 0 3 0.5 30 5 0]; mpc.gen_name = {'Dam'; 'Peak'};"
    )
    units = read(statements, offers="id,energy_cost,up_max,must_run\ndam,4,,yes\nPeak,,7,").generators
    assert (units.cost_curves, units.energy_cost.tolist()) == ((None, None), [4, 30])
    assert (units.quadratic_cost.tolist(), units.up_max.tolist()) == ([0, 0.5], [100, 7])
    assert units.must_run.tolist() == [True, False]


def test_side_files_apply_to_a_case_file_and_keep_its_own_values(tmp_path):
    offers, demand = (
        write(tmp_path, "o.csv", "id,cost\ng2,7"),
        write(tmp_path, "d.csv", "BUS;MW\n3;\u22121,5"),
    )
    case = read_case("four_bus", offers=offers, demand=demand, contingencies="n-2")
    assert (case.generators.energy_cost.tolist(), case.generators.up_cost.tolist()) == ([100, 7], [30, 30])
    assert case.buses.demand.tolist() == [0, 40, -1.5, 32]
    assert (case.study.contingencies, case.study.weights, case.study.shed_cost) == ("n-2", "average", 1000)


def test_unread_columns_and_rows_are_named(read):
    with pytest.warns(InputWarning) as caught:
        case = read("mpc.gen(2, 8) = 0;", offers="id,cost,Fuel\ng1,4,gas\ng2,5,oil")
    assert len(caught) == 2
    assert "'Fuel'" in case.ignored[0]
    assert "1 row of offers" in case.ignored[1]


@pytest.mark.parametrize(
    "sheet",
    [
        "l1\nl2,g1\n",
        "L1;\n\nl2 + G1;\n",
        "Outages\nElements\nl1\nl2 g1",
        "id\nl1\nl2+g1",
        "contingency,element\nA,l1\nB,l2\nB,g1",
        "Name;Branch;Unit\nfirst;1;\nsecond;2;1",
        "id,element 1,element 2\n1,l1,\n2,l2,g1",
        "element1,element2\nl1,\nl2,g1",
        '[["l1"], ["l2", "g1"]]',
    ],
)
def test_contingency_lists(read, sheet):
    study = read(contingencies=sheet).study
    assert (study.contingencies, study.weights) == ((("l1",), ("l2", "g1")), "each")


def test_weights_of_a_repeated_contingency_add_up(read):
    with pytest.warns(InputWarning, match="1 of the 3"):
        study = read(contingencies="elements;weight\nl1+l2;0,25\ng1;2\nl2+l1;0,5").study
    assert (study.contingencies, study.weights) == ((("l1", "l2"), ("g1",)), (0.75, 2))


@pytest.mark.parametrize(
    ("kind", "sheet", "message"),
    [
        ("offers", "g1,5", "found no header"),
        ("offers", "id,cost\n", "no row below"),
        ("offers", "id,cost,up_cots\ng1,5,1", "line 1: unknown column 'up_cots'; did you mean 'up_cost'"),
        ("offers", "id,cost,price\ng1,5,6", "both give energy_cost"),
        ("offers", "id,cost\ng1,5\ng3,5", "line 3: no generator has the id 'g3'"),
        ("offers", "id,cost\ng1,5\nG1,6", "line 3: generator g1 is already on line 2"),
        ("offers", "id,bus,cost\ng1,20,5", "g1 is not at bus 20"),
        ("offers", "id,cost\ng1,12,5", "line 2: a value is under no column title"),
        ("offers", "id,cost\ng1,#N/A", "line 2: 'cost' must be a number, not '#N/A'"),
        ("offers", "id,cost\ng1,nan", "must be a number"),
        ("offers", "id,up_max\ng1,-1", "line 2: up_max must be at least 0"),
        ("offers", "id,p_min\ng1,999", "g1: p_min 999 is above p_max"),
        ("demand", "bus;demand\n7;1.234", "'1.234' could be 1.234 or 1234"),
        ("demand", 'bus,demand\n7,"1,234"', "'1,234' could be"),
        ("demand", "bus,demand (kW)\n7,5", "converts no units"),
        ("demand", "bus,demand_kw\n7,5", "unknown column 'demand_kw'"),
        ("demand", "bus,demand\n7,", "line 2: the demand is missing"),
        ("demand", "bus,demand\n7,1\nTown,1", "line 3: no bus has the id 'Town'"),
        ("contingencies", "l1\nl7", "line 2: no line or generator has the id 'l7'"),
        ("contingencies", "element,weight\nl1,1\nl2,", "line 3: it has no weight"),
        ("contingencies", "element,wieght\nl1,1", "did you mean 'weight'"),
        ("contingencies", "element\n", "it lists no contingency"),
    ],
)
def test_bad_sheets_are_refused_by_line(read, kind, sheet, message):
    with pytest.raises(InputError, match=f"{kind}.csv: .*{message}"):
        read(**{kind: sheet})


def test_a_dispatch(tmp_path):
    case = read_case("six_bus")
    sheet = "model,id,bus,committed,energy,up_reserve\nbc,g3,1,true,12.5,9\nbc,'g1,1,true,-4,9"
    assert read_dispatch(case, write(tmp_path, "p.csv", sheet)).tolist() == [-4, 0, 12.5, 0]
    with pytest.raises(InputError, match="line 4: generator g3 is already on line 2"):
        read_dispatch(case, write(tmp_path, "p.csv", sheet + "\np-ts,g3,1,true,1,9"))


def test_a_mistyped_preset():
    with pytest.raises(InputError, match="did you mean 'n-1-meshed'"):
        read_case("four_bus", contingencies="n-1-mesh")


def test_info_describes_a_grid_with_no_costs(read):
    spurs = (
        "mpc.bus = [mpc.bus; mpc.bus(2:3, :)]; mpc.bus(4:5, 1) = [4; 5];"
        "mpc.bus_name = {'a'; 'b'; 'c'; 'd'; 'e'};"
        "mpc.branch = [mpc.branch; 7 4 0 0.1 0 0 0 0 0 0 1 0 0];"
    )
    info = read(spurs + NO_COSTS, reader=describe)
    assert (info.buses, info.lines, info.generators, info.demand, info.capacity) == (5, 4, 2, 300, 360)
    assert (info.islands, info.bridges, info.cycles, info.switchable, info.unrated) == (2, 1, 1, 3, 1)
    assert (info.preset, info.contingencies, info.skipped, info.has_costs) == ("n-1-meshed", 5, 1, False)
    assert "--offers" in info.ignored[0]
    assert not any(note.startswith("shed_cost") for note in info.assumed)
    assert describe("four_bus", contingencies="n-2").contingencies == 28
