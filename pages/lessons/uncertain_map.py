"""Reading an uncertain map."""

from functools import cache, partial
from html import escape

import numpy as np
import pandas as pd

from geodata.built_in import SETS
from geodata.classes import COOL, WARM
from pages.lessons import pictures
from pages.lessons.country import BOUNDARIES, DIRECT, FAY_HERRIOT, bootstrapped, country
from pages.lessons.lesson import Answer, Control, Exercise, Formula, Lesson, Scene
from pages.lessons.province_map import province_map
from sae_core.arrays import Floats
from sae_core.language import Percent, _, format_percent, msg
from sae_core.modelling.decisions import plausible_values
from sae_core.reporting.figures import Chart

THRESHOLD = 0.25
_ABOVE, _BELOW, _UNSURE = WARM[3], COOL[2], "#dcd9d0"
_LIMIT = Percent(THRESHOLD, 0)


@cache
def _chances() -> Floats:
    bootstrap = bootstrapped()
    assert bootstrap.replicates
    estimate, lower, upper = (bootstrap.areas[column].to_numpy() for column in ("estimate", "lower", "upper"))
    worlds = plausible_values(estimate, lower, upper, bootstrap.replicates.errors[:, 0], np.random.default_rng(0))
    return np.mean(worlds > THRESHOLD, axis=0)


def estimates(certainty: float) -> pd.DataFrame:
    """Class each province as above or below the threshold at this certainty, and mark the mistakes."""
    chance, truly_above = _chances(), country().truth > THRESHOLD
    above = chance >= certainty
    below = (1 - chance >= certainty) & ~above
    return bootstrapped().areas.assign(
        chance=chance,
        above=above,
        below=below,
        wrong=(above & ~truly_above) | (below & truly_above),
        risk=above * (1 - chance) + below * chance,
    )


def _scene(certainty: float) -> Scene:
    land, provinces = country(), estimates(certainty)
    above, below, wrong = (provinces[column].to_numpy() for column in ("above", "below", "wrong"))
    over, under = _("Above {limit}", limit=_LIMIT), _("Below {limit}", limit=_LIMIT)
    names = [f"<b>{escape(name, quote=False)}</b><br>" for name in land.names]
    tips = [
        name
        + f"{Percent(row.estimate)} ({Percent(row.lower)} – {Percent(row.upper)})<br>"
        + f"{_('Chance of lying above {value}', value=_LIMIT)}: {Percent(row.chance, 0)}"
        for name, row in zip(names, provinces.itertuples(), strict=True)
    ]
    claimed = province_map(
        [(above, over, _ABOVE), (below, under, _BELOW), (~above & ~below, _("Cannot tell"), _UNSURE)],
        tips,
        (wrong, _("Wrong")),
    )
    true = province_map(
        [(land.truth > THRESHOLD, over, _ABOVE), (land.truth <= THRESHOLD, under, _BELOW)],
        [name + format_percent(rate) for name, rate in zip(names, land.truth, strict=True)],
    )
    called = int((above | below).sum())
    return Scene(
        charts=[
            Chart(
                _("What the estimates let you say"), _("Point at a province for its interval and its chance."), claimed
            ),
            Chart(_("Truth"), _("The Canary Islands are in the box; Ceuta and Melilla are the two discs."), true),
        ],
        readings=[
            (_("Coloured"), pictures.count_of(called, len(provinces)), _("provinces")),
            (
                _("Coloured wrongly"),
                str(wrong.sum()),
                _("the chances predict about {count}", count=round(float(provinces["risk"].sum()), 1)),
            ),
            (_("Cannot tell"), str(len(provinces) - called), _("provinces")),
        ],
        credit=_(SETS[BOUNDARIES].credit),
    )


LESSON = Lesson(
    name="map",
    short_title=msg("The map"),
    title=msg("Reading an uncertain map"),
    paragraphs=(
        msg(
            "A map looks certain. Each province gets one colour and a sharp border, whether its interval is narrow or "
            "spans half the legend. Two neighbours of different colours may not differ at all."
        ),
        msg(
            "Suppose that a programme is for provinces with a poverty rate above {limit}. Instead of asking whether "
            "the estimate is above that limit, ask how likely the true rate is to be. The estimate and its error "
            "together give that chance.",
            limit=_LIMIT,
        ),
        msg(
            "An ordinary map takes a side even at 51%. Ask for more certainty and you make fewer mistakes, but leave "
            "more provinces undecided. How much to ask for is a matter of policy: it depends on what it costs to miss "
            "a poor province, and to fund one that is not."
        ),
    ),
    control=Control(
        label=msg("Certainty needed to colour a province"),
        positions=(0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99),
        start=0.5,
        show=partial(format_percent, decimals=0),
        prompt=msg("Ask for more certainty until the crosses are gone. How much of the map is left?"),
    ),
    scene=_scene,
    formula=Formula(
        (r"P(p_d > t) \approx \Phi\!\left(\frac{\tilde p_d - t}{\sqrt{\mathrm{mse}_d}}\right)",),
        {
            r"p_d,\ \tilde p_d": msg("the true rate of area d, and its estimate"),
            "t": msg("the programme's limit"),
            r"\mathrm{mse}_d": msg("the estimate's mean squared error"),
            r"\Phi": msg("the normal distribution function: 50% at 0, 84% at 1 and 98% at 2"),
        },
    ),
    question=msg(
        "Province A is at 27% with a root MSE of 1 point, and B at 30% with one of 5. Which is more surely above 25%?"
    ),
    answers=(
        Answer(
            msg("B, because its estimate is higher"),
            msg("B is only one root MSE above the limit, a chance of 84%. A darker colour is not a surer one."),
        ),
        Answer(
            msg("Both alike, since both are above the limit"),
            msg("Their estimates are, but their true rates may not be. Measure each distance in root MSEs."),
        ),
        Answer(
            msg("A, because its error is so much smaller"),
            msg("A is two root MSEs above the limit, a chance of 98%. B is one above it, which gives 84%."),
            is_right=True,
        ),
    ),
    exercise=Exercise(
        page="maps",
        task=msg("Click two neighbours of different colours, and read their intervals. Are you sure which is poorer?"),
        estimators=(DIRECT, FAY_HERRIOT),
    ),
)
