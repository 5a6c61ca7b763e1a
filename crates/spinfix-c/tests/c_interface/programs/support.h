// What the test programs share. It is C99 and C++11.

#include <spinfix.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define CHECK(condition) check(condition, #condition, __FILE__, __LINE__)
#define OK(call) CHECK((call) == SPINFIX_OK)
#define FAILS(call, status, words) CHECK((call) == (status) && strstr(spinfix_last_error(), words) != NULL)

static inline void check(bool holds, const char *what, const char *file, int line) {
    if (!holds) {
        fprintf(stderr, "%s:%d: %s\nthe last error: %s\n", file, line, what, spinfix_last_error());
        _Exit(1);
    }
}

typedef struct {
    spinfix_gateway *gateway;
    spinfix_strategy *strategy;
    spinfix_on_message on_message;
    spinfix_on_event on_event;
    int messages;
    // By kind.
    int events[32];
    // From the latest event that had one.
    spinfix_reason reason;
    spinfix_refusal refusal;
    spinfix_token token;
} side;

#define DEFAULTS "[defaults]\nbegin_string = 'FIX.4.4'\nuse_data_dictionary = false\nlogout_timeout = 30\n"
#define ACCEPTOR(name) \
    "[[session]]\nname = '" name "'\nrole = 'acceptor'\nsender_comp_id = 'VENUE'\ntarget_comp_id = '" name "'\n" \
    "socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\n"

static inline spinfix_status try_to_start(const char *toml, spinfix_gateway **gateway) {
    spinfix_config *config;
    OK(spinfix_config_from_toml(toml, &config));
    OK(spinfix_config_add_strategy(config, "default"));
    spinfix_status status = spinfix_start(config, gateway);
    OK(spinfix_config_free(config));
    return status;
}

static inline void start(side *self, const char *toml) {
    memset(self, 0, sizeof *self);
    OK(try_to_start(toml, &self->gateway));
    OK(spinfix_take_strategy(self->gateway, "default", &self->strategy));
}

static inline unsigned port_of(spinfix_gateway *gateway) {
    const spinfix_session_info *info;
    OK(spinfix_describe_session(gateway, 0, &info));
    return info->listen_port;
}

static inline void start_client(side *self, const char *name, unsigned port) {
    char toml[512];
    snprintf(toml, sizeof toml,
             // No case lasts long enough for a second connection.
             DEFAULTS "reconnect_interval = 60\n"
                      "[[session]]\nrole = 'initiator'\nsender_comp_id = '%s'\ntarget_comp_id = 'VENUE'\n"
                      "heart_bt_int = 30\nsocket_connect_host = '127.0.0.1'\nsocket_connect_port = %u\n"
                      "username = 'user'\npassword = 'secret'\n",
             name, port);
    start(self, toml);
}

static inline void count_message(void *context, spinfix_strategy *strategy, const spinfix_message *message) {
    side *self = (side *)context;
    self->messages++;
    if (self->on_message) self->on_message(self, strategy, message);
}

static inline void count_event(void *context, spinfix_strategy *strategy, const spinfix_event *event) {
    side *self = (side *)context;
    self->events[event->kind]++;
    if (event->reason) self->reason = event->reason;
    if (event->refusal) self->refusal = event->refusal;
    if (event->token) self->token = event->token;
    if (self->on_event) self->on_event(self, strategy, event);
}

// Polling never blocks, so this sleeps after an idle poll. The test's runner limits the total time.
static inline spinfix_status step(side *self) {
    uint32_t delivered;
    spinfix_status status = spinfix_poll(self->strategy, count_message, count_event, self, &delivered);
    if (delivered == 0) usleep(200);
    return status;
}

static side venue, client;

#define UNTIL(condition) \
    while (!(condition)) CHECK(step(&venue) >= 0 && step(&client) >= 0)

static inline void connect_both(void) {
    start(&venue, DEFAULTS ACCEPTOR("CLIENT"));
    start_client(&client, "CLIENT", port_of(venue.gateway));
    UNTIL(venue.events[SPINFIX_EVENT_READY] && client.events[SPINFIX_EVENT_READY]);
}

static inline void finish(side *self) {
    OK(spinfix_stop(self->gateway));
    spinfix_status status;
    while ((status = step(self)) == SPINFIX_OK) {}
    CHECK(status == SPINFIX_DONE);
    OK(spinfix_wait(self->gateway));
    // The gateway is freed before its strategy, which the header allows.
    OK(spinfix_gateway_free(self->gateway));
    CHECK(step(self) == SPINFIX_DONE);
    OK(spinfix_strategy_free(self->strategy));
}

static inline void fill_id(void *id, spinfix_writer *writer) {
    spinfix_set_string(writer, 11, id ? (const char *)id : "A");
}

static inline bool equals(spinfix_text text, const char *expected) {
    return text.len == strlen(expected) && memcmp(text.data, expected, text.len) == 0;
}

static inline bool has(const spinfix_fields *fields, uint32_t tag, const char *expected) {
    spinfix_text text;
    return spinfix_get_text(fields, tag, &text) == SPINFIX_OK && equals(text, expected);
}

// Runs the function that the program's argument names.
#define CASE(name) \
    if (argc == 2 && strcmp(argv[1], #name) == 0) { \
        name(); \
        return 0; \
    }
