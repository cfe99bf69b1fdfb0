"""The tests that are skipped on Windows, by what they need."""

NEEDS = {
    "fork": [
        "test_a_forked_process_cannot_touch_the_stream",
        "test_an_open_url_survives_a_fork",
    ],
    "POSIX signals": [
        "test_a_full_disk_keeps_what_was_flushed",
        "test_a_signal_ends_the_recording_with_every_frame",
        "test_a_write_that_fails_leaves_the_old_file",
        "test_an_interrupted_command_leaves_no_file_and_no_traceback",
    ],
    "a POSIX terminal or shell": [
        "test_a_terminal_gets_a_progress_bar",
        "test_a_terminal_gets_no_binary_data",
        "test_closed_standard_streams_give_no_traceback",
    ],
}
