// An exception that leaves a callback aborts the process, even with a handler further up, and loses no message.

#include "support.h"

#include <sys/resource.h>

static void throw_on_message() {
    connect_both();
    venue.on_message = [](void *, spinfix_strategy *, const spinfix_message *) { throw 1; };
    OK(spinfix_send(client.strategy, 0, "D", fill_id, nullptr, nullptr));
    UNTIL(venue.messages == 1);
}

static void throw_in_fill() {
    start(&venue, DEFAULTS ACCEPTOR("CLIENT"));
    spinfix_send(venue.strategy, 0, "D", [](void *, spinfix_writer *) { throw 1; }, nullptr, nullptr);
}

static void start_again() {
    start(&venue, DEFAULTS ACCEPTOR("CLIENT"));
    venue.on_message = [](void *, spinfix_strategy *, const spinfix_message *message) {
        CHECK(message->deliveries == 2 && has(message->fields, 11, "A"));
        // An exception that is caught inside the callback does no harm.
        try { throw 1; } catch (int) {}
    };
    while (venue.messages == 0) OK(step(&venue));
    finish(&venue);
}

int main(int argc, char **argv) try {
    const rlimit no_core = {0, 0};
    setrlimit(RLIMIT_CORE, &no_core);
    CASE(throw_on_message)
    CASE(throw_in_fill)
    CASE(start_again)
    return 2;
} catch (int) {
    return 3;
}
