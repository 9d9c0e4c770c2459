import os

import pytest

from heq.batch.inputs.discover import Selection, discover
from heq.batch.plan.planning import Destination, plan_images
from heq.batch.storage import local
from heq.errors import UsageError
from tests.pictures import noise, run, save, tree


def test_dicom_files_without_an_image_are_passed_over_unless_named(here):
    pydicom = pytest.importorskip("pydicom")
    (here / "disc").mkdir()
    kinds = {"DICOMDIR": "1.2.840.10008.1.3.10", "report.dcm": pydicom.uid.BasicTextSRStorage}
    for name, kind in (kinds | {"IM1": pydicom.uid.SecondaryCaptureImageStorage}).items():
        content = pydicom.Dataset()
        content.SOPClassUID, content.SOPInstanceUID = kind, "1.2.3"
        content.file_meta = pydicom.FileMetaDataset()
        content.file_meta.TransferSyntaxUID = pydicom.uid.ExplicitVRLittleEndian
        if name == "IM1":
            content.set_pixel_data(noise(0, (2, 24, 32)), "MONOCHROME2", 8)
        content.save_as(f"disc/{name}", implicit_vr=False, enforce_file_format=True)
    assert "1 done; 2 other files passed over" in run("bbhe", "disc", "out", "--no-csv").errors
    assert list(tree("out")) == ["IM1.tif"]
    run("bbhe", "disc/report.dcm", "named", code=1)


def test_a_drive_without_inodes_is_walked_whole_and_its_inputs_are_safe(folder, monkeypatch):
    def stat(path, real=os.stat, **options):
        fields = real(path, **options)
        return os.stat_result((fields[0], 0, *fields[2:]))

    save(folder / "in/out/a.png", noise(0))
    os.symlink("..", "in/sub/loop")
    monkeypatch.setattr(os, "stat", stat)
    found = discover(Selection(("in",)), "in/out")
    assert [each.relative for each in found.inputs] == ["a.png", "b.jpg", "sub/c.png"]
    assert plan_images(Selection(("in",)), Destination("in/out", existing="overwrite"), ()).todo
    with pytest.raises(UsageError, match="both an input and an output"):
        plan_images(Selection(("in",)), Destination("./in", existing="overwrite"), ())


def test_names_collide_by_case_only_where_the_file_system_says_so(folder, monkeypatch):
    def outputs(*inputs, **options):
        plan = plan_images(Selection(inputs), Destination("out/new", **options), ())
        return [os.path.basename(job.output) for job in plan.todo]

    for name in ("A.png", "A.gif"):
        save(folder / "more" / name, noise(0))
    assert local.ignores_case("out/new") == os.path.exists("IN")
    assert sorted(os.listdir()) == ["in", "more"]
    monkeypatch.setattr(local, "ignores_case", lambda folder: False)
    assert outputs("in/a.png", "more/A.png") == ["a.png", "A.png"]
    monkeypatch.setattr(local, "ignores_case", lambda folder: True)
    assert outputs("in/a.png", "more/A.gif", format="png") == ["a.png", "A.gif.png"]
    with pytest.raises(UsageError, match="would both be written"):
        outputs("in/a.png", "more/A.png")
