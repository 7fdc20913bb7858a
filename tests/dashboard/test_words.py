"""How times that are yet to come are put into words. It is Monday, 12:00 in Berlin."""

from datetime import datetime, timedelta

NOW = datetime.fromisoformat("2026-10-19T12:00+02:00")
MINUTE, HOUR, DAY = 60, 3600, 86_400
FORECASTS = {
    (79 * MINUTE, 131 * MINUTE, 212 * MINUTE): "Around 14:10 (13:20 to 15:30)",
    (9, 21, 68): "In about 20 s (10 s to 1 min)",
    (0, 1, 30): "Any moment now",
    (0, 40 * MINUTE, 2 * HOUR): "Around 12:40 (now to 14:00)",
    (19 * HOUR,) * 3: "Tomorrow around 07:00",
    (9 * HOUR, 20 * HOUR, 46 * HOUR): "Tomorrow around 08:00 (today 21:00 to Wednesday 10:00)",
    (5 * DAY, 8 * DAY, 15 * DAY): "Around 27 Oct (Saturday to 3 Nov)",
}
ROUGH_TIMES = {
    20 * MINUTE: "In about 20 min",
    7 * HOUR: "This evening",
    21 * HOUR: "Tomorrow morning",
    50 * HOUR: "Wednesday afternoon",
    9 * DAY: "Around 28 Oct",
}
SAY = """async ([name, when, now]) => {
    const words = (await import("./static/shared/forecast.js"))[name](when, "Europe/Berlin", now);
    return words.headline ? `${words.headline} ${words.range}`.trim() : words;
}"""


def test_times_are_no_more_exact_than_the_forecast(page, service):
    page.goto(service.url)
    now = NOW.timestamp() * 1000
    for waits, words in FORECASTS.items():
        times = ((NOW + timedelta(seconds=wait)).isoformat() for wait in waits)
        forecast = dict(zip(("earliest", "at", "latest"), times, strict=True))
        assert page.evaluate(SAY, ["forecastWords", forecast, now]) == words
    for wait, words in ROUGH_TIMES.items():
        assert page.evaluate(SAY, ["roughTime", now + wait * 1000, now]) == words
