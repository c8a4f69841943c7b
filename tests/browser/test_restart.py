"""What is kept, what is deleted and what the tab says, when the server stops and starts again."""

import signal
import zipfile

import pytest
from playwright.sync_api import expect

from tests.browser.driver import OwnServer
from tests.browser.test_visitors import temporary  # noqa: F401
from tests.shared import shared_file


def zipped_case(name, folder):
    with zipfile.ZipFile(folder / f"{name}.zip", "w") as work:
        for file in ("study.toml", "survey.csv"):
            work.write(shared_file(f"cases/safety/{name}/{file}"), file)
    return folder / f"{name}.zip"


@pytest.mark.thorough
def test_a_project_outlasts_the_server_and_other_work_ends_with_it(visitor, tmp_path, temporary):  # noqa: F811
    page, projects = visitor.page, tmp_path / "projects"
    notice = page.locator("#server-notice")
    with OwnServer(projects, "--jobs", "1") as own:
        visitor.open(own.start())
        assert "key" not in page.url
        visitor.upload("saved", zipped_case("dashboard-restart", tmp_path))
        visitor.sees("areas, median CV")
        visitor.settle()
        own.stop(signal.SIGINT)
        expect(notice).to_contain_text("Your project is saved")
        own.start()
        expect(notice).to_have_count(0)
        visitor.sees("Project: t")
        visitor.sees("areas, median CV")

        visitor.go("Start")
        visitor.click("More")
        visitor.click("Make a copy")
        visitor.click("More", ".st-key-card-project-t-2")
        visitor.type("Name", "Pobreza <b>")
        visitor.sees("Pobreza <b>")
        visitor.click("More", ".st-key-card-project-t")
        visitor.unfold("Delete its files")
        visitor.click("Delete")
        assert [path.parent.name for path in projects.glob("*/project.json")] == ["t-2"]

        # Another account on the machine reaches the port, but has no key.
        visitor.context.clear_cookies()
        visitor.open(f"{own.address}/estimate?key=guess")
        visitor.sees("There is no data yet")
        visitor.go("Start")
        visitor.sees("Work in this browser is not saved")
        expect(page.get_by_text("Pobreza <b>")).to_have_count(0)
        visitor.upload("saved", zipped_case("launcher-killed", tmp_path))
        visitor.sees("areas, median CV")
        visitor.settle()
        assert list(temporary.rglob("survey.csv"))
        own.stop(signal.SIGKILL, launcher_alone=True)
        assert not list(temporary.rglob("survey.csv"))
        expect(notice).to_contain_text("your uploads and results were deleted")
        own.start()
        expect(notice).to_contain_text("SAE Atlas was restarted")
        assert [path.parent.name for path in projects.glob("*/project.json")] == ["t-2"]
