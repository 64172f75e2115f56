// Runs a test's body in a child process, so that limits and crashes stay there.
#ifndef CRFDR_TESTS_CHILD_H
#define CRFDR_TESTS_CHILD_H

#include <sys/wait.h>
#include <unistd.h>

#include "harness.h"

static inline void in_child(void (*body)(long), long argument) {
    fflush(NULL);
    pid_t child = fork();
    if (child == 0) {
        alarm(300); // A hang becomes a failure.
        body(argument);
        _exit(failed_checks != 0);
    }
    int status = -1;
    CHECK(child > 0 && waitpid(child, &status, 0) == child);
    CHECK_THAT(status == 0, "the child with argument %ld ended with wait status %d", argument, status);
}

// A number from /proc/self/status, such as "Threads:".
static inline long process_status(const char *name) {
    char line[256];
    long number = -1;
    FILE *file = fopen("/proc/self/status", "r");
    while (file && fgets(line, sizeof line, file))
        if (!strncmp(line, name, strlen(name))) number = atol(line + strlen(name));
    if (file) fclose(file);
    return number;
}

#endif
