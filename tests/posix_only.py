"""The tests that are skipped on Windows, by what they need."""

NEEDS = {
    "signals to a child": [
        "test_a_signal_ends_the_recording_with_every_frame",
        "test_after_a_kill_the_whole_slabs_are_under_the_name_that_was_given",
    ],
    "fork": [
        "test_a_forked_process_cannot_touch_the_stream",
        "test_an_open_url_survives_a_fork",
    ],
}
