import pytest
from playwright.sync_api import expect

from pages.lessons.course import LESSONS, scene_at
from sae_core.language import current_language


def shows(page, lesson, position):
    readings = scene_at(lesson, position, current_language.get()).readings
    expect(page.locator(".st-key-card-experiment .tile b")).to_have_text([value for _, value, _ in readings])


def work_through(page, lesson, position, key, answer):
    """Returns the control's new position."""
    expect(page.locator("h2")).to_have_text(str(lesson.title))
    assert page.url.endswith(f"lesson={lesson.name}")
    shows(page, lesson, position)
    expect(page.locator("[data-testid=stApp][data-test-script-state=notRunning]")).to_be_visible()
    page.get_by_role("slider").press(key)
    positions = lesson.control.positions
    position = positions[positions.index(position) + (1 if key == "ArrowRight" else -1)]
    shows(page, lesson, position)
    expect(page.locator(".st-key-plot-picture-0 .trace path").first).to_be_attached()
    expect(page.locator(".st-key-card-experiment .note.simulated")).to_be_visible()
    expect(page.locator(".st-key-card-formula .katex")).to_have_count(1 + len(lesson.formula.symbols))
    expect(page.locator(".katex-error")).to_have_count(0)
    page.locator(".st-key-card-question").get_by_text(str(answer.text)).click()
    feedback = page.locator(f".st-key-card-question .note.{'good' if answer.is_right else 'check'}")
    expect(feedback).to_contain_text(str(answer.feedback))
    return position


def test_the_first_lesson(visitor, address):
    lesson = LESSONS["direct"]
    visitor.page.goto(f"{address}/learn?lesson=direct")
    work_through(visitor.page, lesson, lesson.control.start, "ArrowRight", lesson.answers[0])


@pytest.mark.thorough
def test_the_course_in_both_languages(visitor, address):
    page, course = visitor.page, list(LESSONS.values())
    positions = {lesson: lesson.control.start for lesson in course}
    page.goto(f"{address}/learn?lesson=direct")
    for language, lessons, onward in (("en", course, "next"), ("es", course[::-1], "previous")):
        current_language.set(language)
        if language == "es":
            page.get_by_text("Español").click()
            expect(page.locator(".st-key-card-question .note.check")).to_contain_text("No exactamente")
        for lesson in lessons:
            key = "ArrowLeft" if lesson.control.start == lesson.control.positions[-1] else "ArrowRight"
            answer = next(each for each in lesson.answers if each.is_right == (language == "es"))
            positions[lesson] = work_through(page, lesson, positions[lesson], key, answer)
            if lesson is not lessons[-1]:
                page.locator(f".st-key-{onward}-lesson button").click()

    lesson = LESSONS["diagnostics"]
    page.locator(".st-key-lesson-diagnostics button").click()
    visitor.sees(str(lesson.exercise.task))
    page.locator(".st-key-open-exercise button").click()
    expect(page.locator("h1")).to_have_text("Diagnóstico")
    expect(page.locator(".note.check", has_text="Toledo").first).to_be_visible()
    visitor.sees(str(lesson.exercise.task))
    page.get_by_test_id("stTopNavLink").filter(has_text="Aprender").first.click()
    shows(page, lesson, positions[lesson])
    expect(page.locator(".st-key-card-question .note.good")).to_be_visible()
