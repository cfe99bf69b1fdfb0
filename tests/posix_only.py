"""The tests that are skipped on Windows, by what they need."""

NEEDS = {
    "fork": [
        "test_a_child_can_import_what_a_job_was_importing_at_the_fork",
        "test_a_forked_process_cannot_touch_the_stream",
        "test_an_open_url_survives_a_fork",
        "test_a_decoder_that_fails_a_vector_by_itself_stops_the_mutants",
        "test_a_run_passes_only_if_the_survivors_are_those_listed",
        "test_each_kind_of_failure_kills_a_mutant",
        "test_listed_mutants_that_are_tried_together_are_still_found_killed",
        "test_only_survivors_meet_only_new_vectors_until_the_code_changes",
    ],
    "POSIX signals": [
        "test_a_full_disk_keeps_what_was_flushed",
        "test_a_signal_ends_the_recording_with_every_frame",
        "test_a_write_that_fails_leaves_the_old_file",
        "test_an_interrupted_command_leaves_no_file_and_no_traceback",
    ],
    "a POSIX terminal or shell": [
        "test_a_child_that_stays_behind_does_not_hold_up_the_verdict",
        "test_a_decoder_that_does_not_decode_fails",
        "test_a_decoder_that_refuses_everything_meets_no_requirement",
        "test_a_decoder_that_refuses_everything_passes_no_vector_of_a_whole_run",
        "test_nothing_outlives_a_decoder_that_is_stopped",
        "test_a_terminal_gets_a_progress_bar",
        "test_a_terminal_gets_no_binary_data",
        "test_closed_standard_streams_give_no_traceback",
    ],
    "a folder that can be synced": [
        "test_a_writer_s_file_has_a_durable_name_from_the_start",
        "test_convert_syncs_all_of_an_output_before_it_gets_its_name",
        "test_convert_syncs_the_folder_after_the_rename",
        "test_write_syncs_the_folder_after_the_rename",
    ],
    "an open file that can be replaced": [
        "test_a_pickled_reader_refuses_a_file_that_has_been_replaced",
        "test_a_reader_goes_on_seeing_the_file_that_it_opened",
    ],
    "pread": ["test_short_reads_from_a_file_are_completed"],
    "setrlimit": ["test_small_files_with_huge_claims_are_refused_in_a_gibibyte"],
}
