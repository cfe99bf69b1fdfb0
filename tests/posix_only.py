"""The tests that are skipped on Windows, by what they need."""

NEEDS = {
    "fork": [
        "test_a_forked_process_cannot_touch_the_stream",
        "test_an_open_url_survives_a_fork",
    ],
}
