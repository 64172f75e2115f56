# No memory error or leak in the C and C++ tests, failure paths included.
. tests/common.sh
need valgrind
check() { valgrind --quiet --error-exitcode=9 --leak-check=full --errors-for-leak-kinds=definite,indirect "$out/$1" "${@:2}" > "$out/$1.log" 2>&1 || { cat "$out/$1.log"; fail "$1"; }; }
for source in tests/c/{promises,paper,sum}/*.c tests/c/solving/objectives.c tests/c/host/guest.c; do
    compile "$(basename "$source" .c)" "$source" -Itests/c -ldl
done
compile_cpp wrapper tests/cpp/wrapper.cpp
compile_cpp constraints_cpp tests/cpp/constraints.cpp
# valgrind has no AVX-512, so C's answer is taken under it too.
cp "$LIB_DIR/complete" "$out"
check complete data/fertility.mtx --rank 8 --nuclear 0.3
objective=$(awk '/^objective/ { print $2 }' "$out/complete.log")

# Two at a time, and without the few tests that take minutes under valgrind.
(
    check interruptions
    check mistakes
    check constraints
    check constraints_cpp
    check parameters
    check own_cone
    check wrapper data/fertility.mtx "$objective"
    check complete data/fertility.mtx --rank 3 --holdout 0.1 --nuclear 1 --output "$out/filled.mtx"
) &
check ordinary
check structures
SEQUENCES=60 check random_calls
check theory
check stages a_callback_chooses_the_next_bound
check objectives built_in_losses_match_their_callbacks progress_and_the_log_report_every_iteration
check threads_as_processes differences_are_found_at_the_start_and_named an_interruption_on_one_ends_all_and_they_can_resume
check guest another_thread_or_a_signal_handler_can_only_cancel
wait $!
