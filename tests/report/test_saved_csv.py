import io
import re

import numpy as np
import pytest
import tifffile

import heq
from heq.core.image.frame import ColourModel, Frame
from heq.core.tone.histogram import Histogram
from heq.errors import HeqError
from heq.report import saved_csv, spreadsheet
from heq.report.histogram_csv import HistogramCsv
from tests.adapter import Run
from tests.pictures import CAMERA, COFFEE, run


def frames(dtype="u1"):
    return [Frame((CAMERA[::8, ::8, None] // 2).astype(dtype), ColourModel.GRAY)]


def read_target(data):
    return saved_csv.read_target(io.BytesIO(data))


def read_curves(data):
    return saved_csv.read_curves(io.BytesIO(data))


def counts_csv(frames, bins):
    table = HistogramCsv()
    table.add_counts("gray", Histogram.of(frames[0].pixels[..., 0]), bins)
    return b"".join(table.text())


def semicolons(text):
    return text.replace(",", ";").replace(".", ",")


FORMS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace(",", "\t").encode("utf-16"),
    "powershell": lambda text: f"#TYPE Row\n{text}".replace("\n", "\r\n").encode("utf-16"),
    "two marks": lambda text: f"\ufeff{text}".encode("utf-8-sig"),
    "unmarked utf-16": lambda text: text.encode("utf-16-be"),
    "semicolons": lambda text: f"sep=;\n{semicolons(text)}".encode(),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "upper case": lambda text: text.upper().encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "title": lambda text: f"Café, run 3, by the window, 5, 6\n\n{text}".encode("cp1252"),
    "year as title": lambda text: f"2024\n{text}".encode(),
    "quotes": lambda text: ('"' + text.replace(",", '", "').replace("\n", '"\n"')[:-1]).encode(),
    "empty column": lambda text: re.sub("(?m)^([^,]*),", r"\1,,", text).encode(),
    "margins": lambda text: ("," + text.replace("\n", ",,\n,")).encode(),
}
WEIGHTS = "level,weight\n0,0.5\n100,1.25\n255,0.25\n"


def as_dict(target):
    return {
        name: (each.dtype, each.occupied.tolist(), each.counts[each.counts > 0].tolist())
        for name, each in target.channels.items()
    }


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "i4", "f4"])
def test_heqs_own_csvs_come_back_whole_through_a_spreadsheet(form, dtype):
    run = Run("bbhe", frames(dtype))
    (change,), data = run.records, form(run.csv().decode())
    read = read_target(data).channels["gray"]
    assert read.dtype == dtype or read.dtype.kind == dtype[0] == "f"
    assert read.occupied == pytest.approx(change.after.occupied)
    assert np.array_equal(
        read.counts[read.counts > 0], change.after.counts[change.after.counts > 0]
    )
    curve, levels = (
        read_curves(data).find(1, "gray", np.dtype(dtype)).for_type(np.dtype(dtype), False),
        change.before.occupied,
    )
    assert np.array_equal(curve.at(levels), change.curve.at(levels))


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_plain_tables_do_too(form):
    _, levels, counts = as_dict(read_target(form(WEIGHTS)))["gray"]
    assert levels == [0, 100, 255]
    assert np.array(counts) / sum(counts) == pytest.approx([0.25, 0.625, 0.125])


@pytest.mark.parametrize(
    "text",
    [
        "0,0.5\n100,1.25\n255,.25",
        "x y\n255 0.25\n0 0.5\n100 1.25",
        "weight;level\n0,5;0\n1,25;100\n2,5e-1;255",
    ],
)
def test_headers_and_order_are_free(text):
    assert as_dict(read_target(text.encode())) == as_dict(read_target(WEIGHTS.encode()))


@pytest.mark.parametrize("header", ["", "Weight\n"])
def test_a_column_of_weights(header):
    target = read_target((header + "0\n" * 254 + "3\n1\n").encode())
    assert as_dict(target)["gray"][1:] == ([254, 255], [3, 1])
    halves = read_target(f"{header}0\n1".encode()).channels["gray"]
    assert halves.occupied.tolist() == list(range(128, 256))


def test_a_column_of_decimal_commas_is_read_under_its_header():
    assert as_dict(read_target(b"weight\n0,5\n1\n0,25")) == as_dict(read_target(b"0.5\n1\n0.25"))


@pytest.mark.parametrize(
    "text", ["0,5\n1\n3", "3 weights\n\n0,5\n1\n3", "weight,\n0.5,\n1,\n3,", "0,5;\n1;\n3;"]
)
def test_a_single_column_in_any_dialect(text):
    assert as_dict(read_target(text.encode())) == as_dict(read_target(b"0.5\n1\n3"))


def test_names_of_columns_may_have_spaces():
    text = "Channel,Level,Mapped,Keep Saturation\ny,0,0,TRUE\ny,255,255,TRUE\n"
    assert read_curves(text.encode()).options == {"keep_saturation": True}


def test_a_correction_counts_in_any_column():
    curves = read_curves(b"correction,channel,level,mapped\n0.5,y,0,0\n0,y,255,255\n")
    assert curves.find(1, "y", np.dtype("u1")).corrections.tolist() == [0.5, 0]


def test_binned_counts_cover_their_bins():
    target = read_target(counts_csv(frames("u1"), 4))
    assert target.channels["gray"].occupied.tolist() == list(range(128))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("level,weight\n", "no rows"),
        ("level,weight\n0,1\n5,lots", "line 3: in weight, 'lots' is not a number"),
        ("level,weight\n0,1\n5,nan", "line 3"),
        ("level,weight\n0,1\n5,1e999", "line 3"),
        ("level,weight\n0,1\n5", "line 3: in weight, the cell is empty"),
        ("level,weight\n0,1\n5,-2", "line 3: a weight is negative"),
        ("level,weight\n0,1\n5,0,5", "line 3: it has 3 cells"),
        ("level,weight\n0,0\n5,0", "every weight is zero"),
        ("level;count\n0;12\n5;1.234", "line 3: 1.234 could be a decimal or thousands"),
        ("0,5\n0,25\n0,1", "line 2: level 0 appears twice"),
        ("channel,level,count\ny,0,5\ny.,1,5", "line 3: 'y.' is not a channel"),
        ("level\n0\n64\n255", "only levels"),
        ("Input level\n0\n64\n255", "only levels"),
        ("count,value\nn/a,0\n5,9\n7,20", "line 2: in count, 'n/a' is not a number"),
        ("count,value\nnone,0\n5,9\n7,20", "line 2: in count, 'none' is not a number"),
        ("weight\nabout 5\n7\n9", "line 2: .* is not a number"),
        ("#!", "not a number"),
        ("n/a\n5\n7", "line 1: .* is not a number"),
        ("about 5,1\n9,2\n20,3", "line 1: .* is not a number"),
        ("0,1\n128,3\n255", "line 3: it has 1 cells"),
        ("987\n1.234\n12", "line 2: 1.234 could be a decimal or thousands"),
        ("weight\n1 200\n3 400", "line 2: .* is not a number"),
        ("level,weight,weight\n0,1,2", "line 1: .* twice"),
        ("a,b,c\n1,2,3", "line 2: the table needs"),
        ("PK\x03\x04\0\0\x08xlsx file", "not a text file"),
    ],
)
def test_bad_tables_name_the_line_and_the_cause(text, message):
    with pytest.raises(HeqError, match=message):
        read_target(text.encode())


@pytest.mark.parametrize(
    "header",
    [
        *("input,output", "In,Out", "x,y", "from,to", "old,new", "before,after", "level,value"),
        *("Input level,Output level", "oldValue,newValue", "input,level", "level,new level"),
        *("input,corrected", "grey,result", "input counts,output counts", "counts,output"),
    ],
)
def test_the_header_tells_which_way_a_curve_goes(here, header):
    lines = [header, "0,0", "64,30", "255,255"]
    for step in (1, -1):
        (here / "a.csv").write_text("\n".join(",".join(each.split(",")[::step]) for each in lines))
        assert heq.Transform.load("a.csv")(np.uint8([[30, 64]])).tolist() == [[14, 30]]


@pytest.mark.parametrize(
    "header", ["value,count", "x,y", "Grey level,Frequency", "bin,n", "level,before", "level,input"]
)
def test_the_header_tells_levels_from_weights(header):
    for step in (1, -1):
        text = "\n".join(",".join(each.split(",")[::step]) for each in [header, "10,3", "90,1"])
        assert as_dict(read_target(text.encode()))["gray"][1:] == ([10, 90], [3, 1])


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("table", ["0,0\n128,0.6\n{},1.0", "0,0\n{},1", "0,1.02\n{},0"])
def test_outputs_on_the_unit_scale_are_refused_for_integers(here, table, dtype):
    (here / "a.csv").write_text(table.format(np.iinfo(dtype).max))
    with pytest.raises(ValueError, match=r"outputs are on 0\.\.1"):
        heq.apply(CAMERA.astype(dtype), curve="a.csv")


def test_a_step_to_1_makes_a_mask_and_floats_may_be_brought_to_the_unit_scale(here):
    (here / "a.csv").write_text("0,0\n127,0\n128,1\n255,1")
    assert np.array_equal(heq.apply(CAMERA, curve="a.csv"), CAMERA > 127)
    (here / "a.csv").write_text("0,0\n1000,1")
    assert heq.apply(np.float32([[250, 500]]), curve="a.csv").tolist() == [[0.25, 0.5]]


GREY = CAMERA[::8, ::8]
IMAGES = {
    "8-bit": GREY,
    "16-bit": GREY.astype("u2") * 16,
    "signed": GREY.astype("i2") * 9 - 700,
    "float": GREY / np.float32(255),
    "colour": COFFEE[::12, ::12],
    "frames": np.stack([GREY, GREY // 2]),
}


def own_lines(command, image):
    tifffile.imwrite("a.tif", image, photometric="rgb" if image.shape[-1] == 3 else "minisblack")
    run(*command.split(), "a.tif", f"{command}/", "--space", "rgb", "--per-frame", "--overwrite")
    with open(f"{command}/a.tif.hist.csv", "rb") as file:
        return file.readlines()


@pytest.mark.parametrize("command", ["equalize", "clahe", "hist", "hist --bins 128"])
@pytest.mark.parametrize("image", IMAGES.values(), ids=IMAGES)
def test_an_own_csv_that_is_cut_short_is_refused(here, command, image):
    lines = own_lines(command, image)
    whole = b"".join(lines)
    assert as_dict(read_target(whole.rstrip())) == as_dict(read_target(whole))
    for end in (99, len(lines) - 20):
        for length in range(len(lines[end])):
            with pytest.raises(HeqError, match="cut short"):
                read_target(b"".join(lines[:end]) + lines[end][:length])


def test_a_cut_between_channels_or_in_the_last_number_is_a_usage_error(here):
    lines = own_lines("equalize", IMAGES["colour"])
    for cut in (b"".join(lines[:257]), b"".join(lines[:513]), b"".join(lines)[:-2]):
        (here / "cut.csv").write_bytes(cut)
        for command in (["apply", "--curve"], ["match", "--reference"]):
            assert "cut short" in run(*command, "cut.csv", "a.tif", "b.tif", code=2).errors


def test_a_cut_between_frames_or_beyond_the_unit_scale_is_told(here):
    (here / "cut.csv").write_bytes(b"".join(own_lines("equalize", IMAGES["frames"])[:257]))
    assert "cut short" in run("apply", "--curve", "cut.csv", "a.tif", "b.tif", code=1).errors
    with pytest.raises(HeqError, match="cut short"):
        read_curves(b"".join(own_lines("equalize", 270 + IMAGES["float"])[:-20]))


def test_a_cut_between_the_bands_of_a_late_frame_is_told():
    rows = [f"band{b},{n},1,1,{n},{f}\n" for f in "123" for b in "1234" for n in (0, 255)]
    header = "channel,level,before,after,mapped,frame\n"
    assert len(read_curves("".join([header, *rows]).encode()).frames) == 3
    with pytest.raises(HeqError, match="cut short before the channel band4"):
        read_curves("".join([header, *rows[:-2]]).encode())


@pytest.mark.parametrize("with_last", [True, False])
@pytest.mark.parametrize("name", ["8-bit", "16-bit", "signed", "float"])
def test_an_own_csv_that_was_thinned_out_still_works(here, name, with_last):
    header, *lines = own_lines("equalize", IMAGES[name])
    (here / "thin.csv").write_bytes(b"".join([header, *lines[:-1:4], lines[-1] * with_last]))
    expected = heq.equalize(IMAGES[name]).astype(float)
    errors = abs(heq.apply(IMAGES[name], curve="thin.csv") - expected)
    assert errors.mean() < np.ptp(expected) / 100
    header, *lines = own_lines("hist", IMAGES[name])
    assert read_target(b"".join([header, *lines[:-1:4], lines[-1] * with_last])).channels


def test_a_local_methods_csv_holds_no_curve():
    with pytest.raises(HeqError, match="mapped is empty"):
        read_curves(Run("clahe", frames()).csv())


@pytest.mark.parametrize(
    ("dtype", "gain"), [("f4", 1 / 255), ("f4", 3), ("i4", 2**24), ("i2", 250), ("i1", 1)]
)
def test_binned_deep_counts_keep_their_scale(dtype, gain):
    pixels = (frames("f8")[0].pixels * gain).astype(dtype)
    data = counts_csv([Frame(pixels, ColourModel.GRAY)], 64)
    read = read_target(data).channels["gray"]
    assert read.dtype.kind == dtype[0]
    assert read.average(read.levels) == pytest.approx(pixels.mean(), rel=0.03)


def test_binned_integers_stay_integers_when_a_spreadsheet_adds_decimals():
    text = counts_csv(frames("u1"), 16).decode()
    pointed = re.sub(r"(\d+)", r"\1.0", text)
    assert as_dict(read_target(pointed.encode())) == as_dict(read_target(text.encode()))


@pytest.fixture
def stack_csv(monkeypatch):
    """The lines of a CSV of five frames, which is read in many blocks."""
    monkeypatch.setattr(spreadsheet, "_WHOLE_BLOCKS", 3)
    monkeypatch.setattr(spreadsheet, "_BLOCK", 1500)
    rows = (f"gray,{n},1,1,{(n + 9 * f) % 256},{f}" for f in range(1, 6) for n in range(256))
    return ["channel,level,before,after,mapped,frame", *rows]


@pytest.mark.parametrize("form", [str, lambda text: text.replace(",", ";").replace("\n", "\r\n")])
def test_a_long_csv_is_read_in_blocks_and_has_no_limit(stack_csv, form, monkeypatch):
    monkeypatch.setattr(spreadsheet, "_MOST_BLOCKS", 4)
    data = form("\n".join(stack_csv) + "\n").encode()
    saved = read_curves(data)
    for frame in range(1, 6):
        values = saved.find(frame, "gray", np.dtype("u1")).curve.values
        assert values.tolist() == [(n + 9 * frame) % 256 for n in range(256)]
    assert read_target(data).channels["gray"].counts.tolist() == [5] * 256
    with pytest.raises(HeqError, match="that heq did not write may be at most"):
        read_target(b"1\n" * 4000)


def test_an_error_in_a_late_block_names_its_line(stack_csv):
    stack_csv[1199] = "gray,174,1,1,x,5"
    with pytest.raises(HeqError, match="line 1200: in mapped, 'x' is not a number"):
        read_curves("\n".join([*stack_csv, ""]).encode())


def test_a_long_csv_with_a_stray_row_is_refused_rather_than_cut(stack_csv):
    stack_csv.append(stack_csv.pop(7))
    with pytest.raises(HeqError, match=r"line 1281: .* must be adjacent"):
        read_curves("\n".join([*stack_csv, ""]).encode())
