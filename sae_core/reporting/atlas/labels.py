"""The words of the map view. The browser fills in their {fields}."""

from string import Formatter

from sae_core.language import N_, Message
from sae_core.study.results import SIMULATED

_WORDS = {
    "estimator": N_("Estimator"),
    "method": N_("Method"),
    "indicator": N_("Indicator"),
    "group": N_("Group"),
    "level": N_("Level"),
    "level_national": N_("Whole country"),
    "level_partial": N_("All areas with data"),
    "region": N_("Region"),
    "everywhere": N_("All regions"),
    "find": N_("Find an area"),
    "no_match": N_("No area has that name."),
    "language": N_("Language"),
    "show": N_("Show"),
    "show_value": N_("Estimated value"),
    "show_rate": N_("Rate"),
    "show_quality": N_("Reliability"),
    "show_cv": N_("Uncertainty (CV)"),
    "show_chance": N_("Chance (see Decisions)"),
    "options": N_("Colours and a second map"),
    "classes": N_("Colour classes"),
    "classes_quantiles": N_("Equal numbers of areas"),
    "classes_natural": N_("Natural breaks"),
    "classes_equal": N_("Equal steps"),
    "classes_given": N_("My own limits"),
    "limits": N_("Limits, separated by semicolons"),
    "bad_limits": N_("Write up to 5 numbers without thousands separators, such as 5; 10; 20."),
    "beside": N_("Second map"),
    "nothing": N_("None"),
    "map": N_("Map: {title}. The search box and the tables give the same figures."),
    "symbol_colours": N_("The circles' colour: {title}"),
    "zoom_in": N_("Zoom in"),
    "zoom_out": N_("Zoom out"),
    "publish": N_("Reliable"),
    "caution": N_("Use with caution"),
    "suppress": N_("Suppressed"),
    "too_uncertain": N_("Too uncertain to publish"),
    "not_published": N_("Not published"),
    "says_publish": N_("Precise enough to use by itself."),
    "says_caution": N_("The true value could be well above or below. Look at the interval before you act on it."),
    "says_suppress": N_(
        "No figure is given: it is too uncertain, or it is withheld to protect the households interviewed."
    ),
    "no_estimate": N_("No estimate"),
    "no_cv": N_("No CV"),
    "all_areas": N_("All areas"),
    "interval": N_("95% interval: {lower} to {upper}"),
    "range": N_("{lower} to {upper}"),
    "sample": N_("sample of {n}"),
    "synthetic": N_("from the covariates alone"),
    "says_synthetic": N_("Worked out from what is known of the area, and not from interviews in it."),
    "count": N_("{title}: about {value} ({lower} to {upper})"),
    "hint": N_("Click an area, or search for it, to see its details."),
    "cv_hint": N_("The CV is the error as a share of the estimate: the lower, the more precise."),
    "interval_hint": N_(
        "Every figure is an estimate. Its interval is the range in which the true value very likely lies."
    ),
    "north": N_("North"),
    "centre": N_("Centre"),
    "south": N_("South"),
    "enlarged": N_("Enlarged"),
    "simulated": SIMULATED.template,
    "superseded": N_("This atlas is out of date. It was replaced by “{title}” ({name})."),
    "failed_check": N_(
        "These estimates raised a serious warning when they were made. Read it under About before you use them."
    ),
    "doubted": N_("The real uncertainty may be larger than shown. About says why."),
    "period": N_("Period"),
    "previous_period": N_("Previous period"),
    "all_periods": N_("All periods, on one scale"),
    "periods_hint": N_("Choose one to see it above. A change of colour may be chance."),
    "changes_hint": N_("Each map is the change since the period before it. Choose one to see it above."),
    "show_change": N_("Change since the previous period"),
    "change": N_("Change"),
    "change_points": N_("Change (points)"),
    "change_between": N_("{title}: change from {first} to {last}"),
    "rose": N_("Rose"),
    "fell": N_("Fell"),
    "steady": N_("No clear change"),
    "rose_since": N_("Rose since {period}"),
    "fell_since": N_("Fell since {period}"),
    "steady_since": N_("No clear change since {period}"),
    "rose_much": N_("Rose by {value} or more"),
    "rose_little": N_("Rose by less than {value}"),
    "fell_much": N_("Fell by {value} or more"),
    "fell_little": N_("Fell by less than {value}"),
    "change_detail": N_("{value} (95% interval: {lower} to {upper})"),
    "change_unknown": N_(
        "The change since {period} is not given: it needs a published figure with an interval in both periods."
    ),
    "first_period": N_("No earlier period"),
    "change_note": N_(
        "A change is clear when its interval leaves 0 out. Even where nothing changed, up to 1 area in 20 can show a "
        "clear change by chance."
    ),
    "first_change": N_("The largest rises come first."),
    "assumes": N_("What this interval assumes"),
    "over_time": N_("Over time"),
    "series": N_("{name} from {first} to {last}, with 95% intervals. The table below gives the figures."),
    "series_table": N_("The figures of each period"),
    "series_key": N_("Bars: 95% intervals"),
    "fund_period": N_("The shares rest on the latest period, {period}."),
    "tabs": N_("Tables and notes"),
    "tab_ranking": N_("Ranking"),
    "tab_compare": N_("Compare"),
    "tab_decisions": N_("Decisions"),
    "tab_fund": N_("Fund"),
    "tab_about": N_("About"),
    "download": N_("Download the table"),
    "copy": N_("Copy a link to this view"),
    "copied": N_("Copied"),
    "copy_yourself": N_("Copy the address above: it holds this view."),
    "area": N_("Area"),
    "code": N_("Code"),
    "lower": N_("Lower (95%)"),
    "upper": N_("Upper (95%)"),
    "interval_title": N_("95% interval"),
    "places": N_("Likely rank"),
    "place": N_("Likely rank: {lower} to {upper} of {count}"),
    "first_poorest": N_("The poorest come first."),
    "first_lowest": N_("The lowest come first."),
    "first_highest": N_("The highest come first."),
    "ranking_note": N_(
        "Where intervals overlap, the order is uncertain. Likely ranks are among all {count} areas, "
        "suppressed ones included."
    ),
    "direct_note": N_(
        "These figures rest on each area's own sample, so small samples crowd the top and the bottom, and their "
        "chances are overstated."
    ),
    "more": N_("Show more ({count} left)"),
    "different": N_("Are these two areas really different?"),
    "first_area": N_("First area"),
    "second_area": N_("Second area"),
    "choose": N_("Choose…"),
    "differ_yes": N_("Yes. {higher} is very likely higher than {lower}."),
    "differ_no": N_("We cannot tell. {higher} looks higher than {lower}, but that could be chance."),
    "differ_unknown": N_("They cannot be compared: at least one has no published figure with an interval."),
    "difference": N_(
        "The difference is {value} (95% interval: {lower} to {upper}). The chance that {higher} is the higher is "
        "{chance}."
    ),
    "points": N_("{value} points"),
    "one_point": N_("1 point"),
    "question": N_("Which areas…"),
    "ask_above": N_("lie above a threshold?"),
    "ask_below": N_("lie below a threshold?"),
    "ask_poorest": N_("are among the poorest?"),
    "ask_lowest": N_("are among the lowest?"),
    "ask_highest": N_("are among the highest?"),
    "ask_twice": N_("have at least twice the national rate?"),
    "ask_region": N_("lie above their region?"),
    "chance_above": N_("Chance of lying above {value}"),
    "chance_below": N_("Chance of lying below {value}"),
    "chance_poorest": N_("Chance of being among the {count} poorest"),
    "chance_lowest": N_("Chance of being among the {count} lowest"),
    "chance_highest": N_("Chance of being among the {count} highest"),
    "chance_twice": N_("Chance of at least twice the national rate"),
    "chance_region": N_("Chance of lying above the region"),
    "threshold": N_("Threshold"),
    "how_many": N_("How many"),
    "chance": N_("Chance"),
    "gap": N_("Gap to the region (95% interval)"),
    "likely": N_("Likely (80% or more)"),
    "unclear": N_("Could go either way"),
    "unlikely": N_("Unlikely (20% or less)"),
    "unknown": N_("Not shown"),
    "on_map": N_("Show on the map"),
    "decisions_note": N_(
        "Suppressed areas take part in every calculation. Their own chances are not shown, since those would reveal "
        "their values."
    ),
    "fund_note": N_(
        "{amount} is shared in proportion to each area's number of poor, as estimated by {estimator}. The interval "
        "is what the area could be due if the true numbers were known."
    ),
    "fund_note_other": N_(
        "{amount} is shared in proportion to this figure, as estimated by {estimator}: {counted}. The interval is "
        "what the area could be due if the true numbers were known."
    ),
    "fund_withheld": N_("Not shown, to protect the households interviewed: {areas}. Together they get {amount}."),
    "fund_left_out": N_("Left out of the fund: {areas}"),
    "amount": N_("Amount"),
    "total": N_("Total"),
    "fund_share": N_("Share of the fund: {value} ({lower} to {upper})"),
    "how": N_("How the figures were made"),
    "reading": N_("How far to trust them"),
    "notes": N_("Notes"),
    "warnings": N_("Warnings"),
    "provenance": N_("Where this atlas comes from"),
    "published": N_("Published on {date} with SAE Atlas {version}, from these files (SHA-256):"),
    # The headline, the ranks and the brief.
    "in_short": N_("In short"),
    "titled": N_("{title}: {value}"),
    "about_value": N_("About {value}"),
    "all_groups": N_("All groups together: about {value}"),
    "no_total": N_("This atlas has no figure for all its areas together."),
    "uncounted": N_("Areas with no data ({count}) are not counted."),
    "simulated_people": N_("This counts a simulated population of {people}, and not the real one."),
    "line_given": N_("People are poor when their income or consumption is below the poverty line: {line}."),
    "where_poorest": N_("Where it is worst"),
    "where_lowest": N_("Where it is lowest"),
    "where_highest": N_("Where it is highest"),
    "region_poorest": N_("the poorest region"),
    "region_lowest": N_("the lowest region"),
    "region_highest": N_("the highest region"),
    "how_sure": N_("How sure this is"),
    "sure_value": N_("The true figure very likely lies between {lower} and {upper}."),
    "sure_count": N_("The true number very likely lies between {fewest} and {most} ({lower} to {upper})."),
    "first_certain": N_("{name} very likely comes first."),
    "first_open": N_("The order is less sure: at least {count} areas could come first."),
    "first_unclear": N_("The order of the areas is uncertain."),
    "withheld_too": N_("Suppressed areas are not listed."),
    "rank": N_("Rank"),
    "own_sample": N_("Sample"),
    "no_sample": N_("No sample"),
    "unused_sample": N_("Sample not used"),
    "outside_likely": N_(
        "The rank lies outside the likely rank. The rank only orders the estimates, while the likely rank allows "
        "for every area's error: among many close or uncertain areas, some very likely change places with this "
        "one."
    ),
    "outside_withheld": N_("The likely rank also counts the suppressed areas, and the rank does not."),
    "tab_brief": N_("Brief"),
    "drivers": N_("What drives poverty here"),
    "drivers_hint": N_("Each deprivation's share of the index, with its 95% interval."),
    "open_brief": N_("One-page brief"),
    "brief_print": N_("Print, or save as PDF"),
    "brief_save": N_("Save as a file to send"),
    "brief_figures": N_("Its figures, with 95% intervals"),
    "brief_more": N_("The atlas has further figures."),
    "brief_region": N_("Its place in its region: {region}"),
    "brief_country": N_("Its place among all areas"),
    "brief_rank": N_("By its estimate it ranks {rank} of the {count} that are published."),
    "brief_key": N_(
        "Each dot is an area, and its bar is its 95% interval; the large dot is this one. Where bars overlap, the "
        "order is uncertain."
    ),
    "brief_key_line": N_("The dashed line is the figure of them all together."),
    "brief_warning": N_("These estimates raised a serious warning. Read it in the atlas before you use them."),
    "brief_caveat": N_("The atlas has notes on the limits of these figures. Read them before you act."),
    "locator": N_("Map of where {name} lies"),
    "published_on": N_("Published on {date}"),
}


def view_words() -> dict[str, str]:
    """Translate the words into the current language, and leave their {fields} unfilled."""
    return {
        key: str(Message(text, {name: f"{{{name}}}" for _, name, _, _ in Formatter().parse(text) if name}))
        for key, text in _WORDS.items()
    }
