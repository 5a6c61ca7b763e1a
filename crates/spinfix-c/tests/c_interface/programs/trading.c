// What a C program does with messages, sessions and the log.

#include "support.h"

#include <pthread.h>

static const char RAW[] = {'a', 1, 0, '=', (char)0xff};
static const spinfix_timestamp MOMENT = {1700000000, 123456789}, LAST_MOMENT = {253402300799, 0};

static void fill_every_type(void *context, spinfix_writer *writer) {
    spinfix_decimal price = {-10850, 4};
    (void)context;
    spinfix_set_text(writer, 11, "ORDER-1 and more", 7);
    spinfix_set_char(writer, 54, '1');
    spinfix_set_bool(writer, 97, true);
    spinfix_set_int(writer, 5001, INT64_MIN);
    spinfix_set_uint(writer, 5002, UINT64_MAX);
    spinfix_set_decimal(writer, 44, price);
    spinfix_set_timestamp(writer, 60, MOMENT, 9);
    spinfix_set_timestamp(writer, 5003, MOMENT, 6);
    spinfix_set_timestamp(writer, 5004, MOMENT, 3);
    spinfix_set_timestamp(writer, 126, LAST_MOMENT, 0);
    spinfix_set_data(writer, 95, 96, RAW, sizeof RAW);
    spinfix_set_uint(writer, 453, 2);
    spinfix_set_string(writer, 448, "FIRST");
    spinfix_set_uint(writer, 802, 2);
    spinfix_set_string(writer, 523, "x");
    spinfix_set_string(writer, 523, "y");
    spinfix_set_string(writer, 448, "SECOND");
    spinfix_set_uint(writer, 78, 3);
    spinfix_set_string(writer, 79, "ONLY");
}

static void read_values(const spinfix_fields *fields) {
    spinfix_text text;
    spinfix_decimal price;
    spinfix_timestamp time;
    int64_t integer;
    uint64_t natural;
    char character;
    bool flag;
    CHECK(has(fields, 11, "ORDER-1") && has(fields, 44, "-1.0850") && has(fields, 126, "99991231-23:59:59"));
    CHECK(has(fields, 5003, "20231114-22:13:20.123456") && has(fields, 5004, "20231114-22:13:20.123"));
    CHECK(!spinfix_get_char(fields, 54, &character) && character == '1');
    CHECK(!spinfix_get_bool(fields, 97, &flag) && flag);
    CHECK(!spinfix_get_int(fields, 5001, &integer) && integer == INT64_MIN);
    CHECK(!spinfix_get_uint(fields, 5002, &natural) && natural == UINT64_MAX);
    CHECK(!spinfix_get_decimal(fields, 44, &price) && price.mantissa == -10850 && price.scale == 4);
    CHECK(!spinfix_get_timestamp(fields, 60, &time) && time.seconds == MOMENT.seconds && time.nanos == MOMENT.nanos);
    CHECK(!spinfix_get_timestamp(fields, 126, &time) && time.seconds == LAST_MOMENT.seconds);
    CHECK(!spinfix_get_text(fields, 96, &text) && text.len == sizeof RAW && !memcmp(text.data, RAW, text.len));
    CHECK(!spinfix_get_scaled(fields, 44, 3, &integer) && integer == -1085);
    FAILS(spinfix_get_scaled(fields, 44, 2, &integer), SPINFIX_ERROR_INCORRECT, "Price(44) is too fine");
    FAILS(spinfix_get_int(fields, 38, &integer), SPINFIX_ERROR_MISSING, "OrderQty(38) is missing");
    FAILS(spinfix_get_int(fields, 5002, &integer), SPINFIX_ERROR_MALFORMED, "5002");
    CHECK(integer == -1085);
}

static void read_groups(const spinfix_fields *fields) {
    const uint32_t party[] = {448, 802, 523}, sub_id[] = {523}, allocation[] = {79};
    spinfix_group outer, inner;
    const spinfix_fields *entry, *nested;
    uint32_t count;
    CHECK(!spinfix_get_group(fields, 453, party, 3, &outer, &count) && count == 2);
    CHECK(!spinfix_next_entry(&outer, &entry) && has(entry, 448, "FIRST"));
    CHECK(!spinfix_get_group(entry, 802, sub_id, 1, &inner, &count) && count == 2);
    CHECK(!spinfix_next_entry(&inner, &nested) && has(nested, 523, "x"));
    CHECK(!spinfix_next_entry(&inner, &nested) && has(nested, 523, "y"));
    CHECK(spinfix_next_entry(&inner, &nested) == SPINFIX_DONE);
    CHECK(!spinfix_next_entry(&outer, &entry) && has(entry, 448, "SECOND") && !has(entry, 11, "ORDER-1"));
    CHECK(!spinfix_get_group(entry, 802, sub_id, 1, &inner, &count) && count == 0);
    CHECK(spinfix_next_entry(&inner, &nested) == SPINFIX_DONE);
    CHECK(spinfix_next_entry(&outer, &entry) == SPINFIX_DONE);
    FAILS(spinfix_get_group(fields, 78, allocation, 1, &outer, &count), SPINFIX_ERROR_GROUP_COUNT, "78");
}

static void read_everything(void *context, spinfix_strategy *strategy, const spinfix_message *message) {
    static uint64_t last_id;
    char frame[1024];
    size_t len = 0;
    uint32_t tag;
    spinfix_text value;
    (void)context;
    CHECK(strcmp(message->msg_type, "U2345678") == 0 && message->session == 0 && message->deliveries == 1);
    CHECK(message->id > last_id);
    last_id = message->id;
    read_values(message->fields);
    read_groups(message->fields);
    // The fields in order make up the frame, and each value points into the frame.
    for (uint32_t at = 0; spinfix_field_at(message->fields, at, &tag, &value) == SPINFIX_OK; at++) {
        len += sprintf(frame + len, "%u=", tag);
        CHECK(value.data == message->bytes.data + len);
        memcpy(frame + len, value.data, value.len);
        len += value.len;
        frame[len++] = 1;
    }
    CHECK(len == message->bytes.len && memcmp(frame, message->bytes.data, len) == 0);
    OK(spinfix_reply(strategy, "8", fill_id, NULL, NULL));
    OK(spinfix_reject(strategy, SPINFIX_BUSINESS_OTHER, "as well"));
}

// These replace glibc's functions, for the library too, and count this thread's calls.
static __thread int allocations;
void *__libc_malloc(size_t), *__libc_calloc(size_t, size_t), *__libc_realloc(void *, size_t);
void *malloc(size_t size) { return allocations++, __libc_malloc(size); }
void *calloc(size_t count, size_t size) { return allocations++, __libc_calloc(count, size); }
void *realloc(void *old, size_t size) { return allocations++, __libc_realloc(old, size); }

static void every_type(void) {
    connect_both();
    venue.on_message = read_everything;
    CHECK(allocations > 0);
    allocations = 0;
    for (int sent = 1; sent <= 20; sent++) {
        OK(spinfix_send(client.strategy, 0, "U2345678", fill_every_type, NULL, NULL));
        UNTIL(client.messages == sent && client.events[SPINFIX_EVENT_REJECTED] == sent);
    }
    CHECK(allocations == 0);
    finish(&client), finish(&venue);
}

// The client expects the reject that the venue is about to make.
static struct { spinfix_status problem; spinfix_business_reason reason; const char *type, *code; } planned;

static void reject_as_planned(void *context, spinfix_strategy *strategy, const spinfix_message *message) {
    (void)context, (void)message;
    OK(planned.problem ? spinfix_reject_field(strategy, 44, planned.problem, "no thanks")
                       : spinfix_reject(strategy, planned.reason, "no thanks"));
}

static void expect_reject(void *context, spinfix_strategy *strategy, const spinfix_event *event) {
    (void)context, (void)strategy;
    if (event->kind != SPINFIX_EVENT_REJECTED) return;
    const spinfix_fields *fields = event->message->fields;
    CHECK(strcmp(event->message->msg_type, planned.type) == 0 && strstr(event->text, "no thanks"));
    CHECK(*planned.type == 'j' ? has(fields, 380, planned.code) : has(fields, 373, planned.code) && has(fields, 371, "44"));
}

static void get_rejected(spinfix_status problem, spinfix_business_reason reason, const char *type, const char *code) {
    spinfix_token token = 0;
    planned.problem = problem, planned.reason = reason, planned.type = type, planned.code = code;
    OK(spinfix_send(client.strategy, 0, "D", fill_id, NULL, &token));
    CHECK(token != 0 && token != client.token);
    UNTIL(client.token == token);
}

static void rejects(void) {
    connect_both();
    venue.on_message = reject_as_planned;
    client.on_event = expect_reject;
    for (char code[2] = "0"; *code <= '6'; ++*code) get_rejected(0, *code - '0', "j", code);
    get_rejected(SPINFIX_ERROR_MISSING, 0, "j", "5");
    get_rejected(SPINFIX_ERROR_MALFORMED, 0, "3", "6");
    get_rejected(SPINFIX_ERROR_GROUP_COUNT, 0, "3", "16");
    get_rejected(SPINFIX_ERROR_INCORRECT, 0, "3", "5");
    finish(&client), finish(&venue);
}

static void expect_invalid(void *context, spinfix_strategy *strategy, const spinfix_event *event) {
    (void)context, (void)strategy;
    if (event->kind != SPINFIX_EVENT_INVALID) return;
    CHECK(event->reject_reason == 1 && event->reject_tag != 0 && strstr(event->text, "Required tag missing"));
    CHECK(has(event->message->fields, 11, "A") && event->message->deliveries == 1);
}

static void invalid(void) {
    start(&venue, DEFAULTS ACCEPTOR("CLIENT") "use_data_dictionary = true\n");
    start_client(&client, "CLIENT", port_of(venue.gateway));
    venue.on_event = expect_invalid;
    UNTIL(client.events[SPINFIX_EVENT_READY]);
    OK(spinfix_send(client.strategy, 0, "D", fill_id, NULL, NULL));
    UNTIL(venue.events[SPINFIX_EVENT_INVALID] && client.events[SPINFIX_EVENT_REJECTED]);
    CHECK(venue.messages == 0);
    finish(&client), finish(&venue);
}

static void expect_reset(void *context, spinfix_strategy *strategy, const spinfix_event *event) {
    (void)context, (void)strategy;
    if (event->kind != SPINFIX_EVENT_LOGGED_ON) return;
    CHECK(event->was_reset && event->heartbeat_seconds == 30 && event->session_status == -1);
    CHECK(has(event->logon, 34, "1") && has(event->logon, 49, "CLIENT") && event->message == NULL);
}

static void expect_detail(void *context, spinfix_strategy *strategy, const spinfix_event *event) {
    (void)context, (void)strategy;
    if (event->kind == SPINFIX_EVENT_LOGGED_OUT) CHECK(equals(event->detail, "logging out on request"));
}

static void events(void) {
    spinfix_token token;
    side unknown;
    connect_both();
    venue.on_event = expect_reset;
    OK(spinfix_reset(client.gateway, 0));
    UNTIL(venue.events[SPINFIX_EVENT_LOGGED_ON] == 2 && client.events[SPINFIX_EVENT_LOGGED_ON] == 2);
    venue.on_event = expect_detail;
    OK(spinfix_log_out(client.gateway, 0));
    UNTIL(venue.events[SPINFIX_EVENT_LOGGED_OUT] && client.events[SPINFIX_EVENT_LOGGED_OUT]);
    CHECK(client.reason == SPINFIX_REASON_REQUESTED && venue.reason == SPINFIX_REASON_PEER_LOGOUT);

    start_client(&unknown, "UNKNOWN", port_of(venue.gateway));
    // While the Logon is unanswered, a send would be queued instead of refused.
    while (!unknown.events[SPINFIX_EVENT_LOGON_FAILED]) OK(step(&unknown));
    OK(spinfix_send(unknown.strategy, 0, "D", fill_id, NULL, &token));
    while (!unknown.token) OK(step(&unknown));
    CHECK(unknown.token == token && unknown.refusal == SPINFIX_REFUSAL_SESSION_DOWN);
    CHECK(unknown.reason > SPINFIX_REASON_OTHER);
    finish(&unknown), finish(&client), finish(&venue);
}

static void pass_on(void *context, spinfix_strategy *strategy, const spinfix_message *message) {
    (void)context;
    CHECK(message->session == 1);
    OK(spinfix_send(strategy, 0, "8", fill_id, NULL, NULL));
}

static void two_strategies(void) {
    spinfix_config *config;
    spinfix_session session;
    const spinfix_session_info *info;
    uint32_t count;
    side copy;
    FILE *file = fopen("gateway.cfg", "w");
    fputs("[DEFAULT]\nConnectionType=acceptor\nBeginString=FIX.4.4\nSenderCompID=VENUE\nUseDataDictionary=N\n"
          "SocketAcceptAddress=127.0.0.1\nSocketAcceptPort=0\n"
          "[SESSION]\nTargetCompID=COPY\nStrategy=idle\n[SESSION]\nTargetCompID=CLIENT\nStrategy=orders\n", file);
    fclose(file);
    OK(spinfix_config_load("gateway.cfg", &config));
    OK(spinfix_config_add_strategy(config, "idle"));
    OK(spinfix_config_add_strategy(config, "orders"));
    OK(spinfix_start(config, &venue.gateway));
    OK(spinfix_config_free(config));
    OK(spinfix_take_strategy(venue.gateway, "orders", &venue.strategy));
    venue.on_message = pass_on;

    CHECK(!spinfix_session_count(venue.gateway, &count) && count == 2);
    CHECK(!spinfix_find_session(venue.gateway, "FIX.4.4:VENUE->CLIENT", &session) && session == 1);
    OK(spinfix_describe_session(venue.gateway, session, &info));
    CHECK(!strcmp(info->name, "FIX.4.4:VENUE->CLIENT") && !strcmp(info->begin_string, "FIX.4.4"));
    CHECK(!strcmp(info->sender_comp_id, "VENUE") && !strcmp(info->target_comp_id, "CLIENT"));
    CHECK(info->is_acceptor && !strcmp(info->listen_address, "127.0.0.1"));
    start_client(&client, "CLIENT", info->listen_port);
    start_client(&copy, "COPY", port_of(venue.gateway));
    OK(spinfix_describe_session(client.gateway, 0, &info));
    CHECK(!info->is_acceptor && info->listen_port == 0 && !strcmp(info->listen_address, ""));

    UNTIL(client.events[SPINFIX_EVENT_READY]);
    OK(spinfix_send(client.strategy, 0, "D", fill_id, NULL, NULL));
    UNTIL(step(&copy) == SPINFIX_OK && copy.messages == 1);
    // The strategy that was never taken does not count as failed.
    finish(&copy), finish(&client), finish(&venue);
}

static void answer(void *context, spinfix_strategy *strategy, const spinfix_message *message) {
    (void)context, (void)message;
    OK(spinfix_reply(strategy, "8", fill_id, NULL, NULL));
}

static void added_session(void) {
    spinfix_session session;
    const spinfix_session_info *info;
    uint32_t count;
    start(&venue, DEFAULTS "[[session]]\nrole = 'acceptor'\nsender_comp_id = 'VENUE'\ntarget_comp_id = '*'\n"
                           "username = 'user'\npassword = 'secret'\n"
                           "socket_accept_address = '127.0.0.1'\nsocket_accept_port = 0\n");
    FAILS(spinfix_send(venue.strategy, 1, "8", fill_id, NULL, NULL), SPINFIX_ERROR_NOT_FOUND, "no session 1");
    start_client(&client, "CLIENT", port_of(venue.gateway));
    UNTIL(venue.events[SPINFIX_EVENT_READY]);
    CHECK(!spinfix_session_count(venue.gateway, &count) && count == 2);
    CHECK(!spinfix_find_session(venue.gateway, "FIX.4.4:VENUE->CLIENT", &session) && session == 1);
    CHECK(!spinfix_describe_session(venue.gateway, session, &info) && !strcmp(info->target_comp_id, "CLIENT"));
    OK(spinfix_send(venue.strategy, session, "8", fill_id, NULL, NULL));
    OK(spinfix_send(venue.strategy, 0, "8", fill_id, NULL, NULL));
    UNTIL(client.messages == 1 && venue.refusal == SPINFIX_REFUSAL_SESSION_REMOVED);
    finish(&client), finish(&venue);
}

static void stop_in_a_burst(void) {
    enum { ORDERS = 1000 };
    connect_both();
    venue.on_message = answer;
    for (int sent = 0; sent < ORDERS; sent++) OK(spinfix_send(client.strategy, 0, "D", fill_id, NULL, NULL));
    OK(spinfix_stop(client.gateway));
    UNTIL(step(&client) == SPINFIX_DONE && venue.events[SPINFIX_EVENT_LOGGED_OUT]);
    CHECK(client.messages == venue.messages && client.reason == SPINFIX_REASON_SHUTDOWN);
    CHECK(client.messages == ORDERS);
    finish(&client), finish(&venue);

    // Nothing was left unacknowledged.
    connect_both();
    finish(&client), finish(&venue);
    CHECK(client.messages == 0 && venue.messages == 0);
}

static void *wait_for_venue(void *unused) {
    CHECK(strcmp(spinfix_last_error(), "") == 0);
    OK(spinfix_wait(venue.gateway));
    return unused;
}

static void waiting_elsewhere(void) {
    pthread_t waiter;
    connect_both();
    FAILS(spinfix_reset(venue.gateway, 7), SPINFIX_ERROR_NOT_FOUND, "7");
    CHECK(pthread_create(&waiter, NULL, wait_for_venue, NULL) == 0);
    OK(spinfix_reset(client.gateway, 0));
    UNTIL(client.events[SPINFIX_EVENT_LOGGED_ON] == 2);
    CHECK(port_of(venue.gateway) != 0);
    OK(spinfix_log_out(venue.gateway, 0));
    UNTIL(client.events[SPINFIX_EVENT_LOGGED_OUT]);
    OK(spinfix_stop(venue.gateway));
    while (step(&venue) == SPINFIX_OK) {}
    CHECK(pthread_join(waiter, NULL) == 0);
    finish(&client), finish(&venue);
}

static uint64_t abandoned_id;

static void give_up(void *context, spinfix_strategy *strategy, const spinfix_message *message) {
    (void)context;
    abandoned_id = message->id;
    OK(spinfix_fail(strategy));
    FAILS(spinfix_reply(strategy, "8", fill_id, NULL, NULL), SPINFIX_ERROR_STRATEGY_FAILED, "failed");
}

static void expect_again(void *context, spinfix_strategy *strategy, const spinfix_message *message) {
    (void)context, (void)strategy;
    CHECK(message->id == abandoned_id && message->deliveries == 2);
}

static void giving_up(void) {
    connect_both();
    venue.on_message = give_up;
    OK(spinfix_send(client.strategy, 0, "D", fill_id, NULL, NULL));
    while (step(&venue) == SPINFIX_OK) {}
    FAILS(step(&venue), SPINFIX_ERROR_STRATEGY_FAILED, "failed");
    while (!client.events[SPINFIX_EVENT_LOGGED_OUT]) OK(step(&client));
    finish(&client);
    FAILS(spinfix_wait(venue.gateway), SPINFIX_ERROR_STRATEGY_FAILED, "the strategy default failed");
    CHECK(venue.messages == 1);
    OK(spinfix_strategy_free(venue.strategy));
    OK(spinfix_gateway_free(venue.gateway));

    start(&venue, DEFAULTS ACCEPTOR("CLIENT"));
    venue.on_message = expect_again;
    while (venue.messages == 0) OK(step(&venue));
    OK(spinfix_strategy_free(venue.strategy));
    FAILS(spinfix_wait(venue.gateway), SPINFIX_ERROR_STRATEGY_FAILED, "default");
    OK(spinfix_gateway_free(venue.gateway));
}

static void load_with_a_warning(void) {
    spinfix_config *config;
    OK(spinfix_config_from_toml(DEFAULTS ACCEPTOR("A") "colour = 'red'", &config));
    OK(spinfix_config_free(config));
}

static void keep_line(void *lines, spinfix_level level, const char *session, const char *text) {
    size_t len = strlen(lines);
    snprintf((char *)lines + len, 8192 - len, "%u|%s|%s\n", level, session, text);
    // What a callback logs must not be passed to the callback again.
    load_with_a_warning();
}

static void logging(void) {
    static char lines[8192];
    OK(spinfix_log_to(SPINFIX_LOG_ERROR, keep_line, lines));
    load_with_a_warning();
    CHECK(*lines == 0);
    OK(spinfix_log_to(SPINFIX_LOG_WARN, keep_line, lines));
    load_with_a_warning();
    CHECK(strstr(lines, "2||<toml>:") == lines && strstr(lines, "colour") && strchr(lines, '\n')[1] == 0);
    OK(spinfix_log_to(SPINFIX_LOG_INFO, keep_line, lines));
    connect_both();
    finish(&client), finish(&venue);
    OK(spinfix_log_to_stderr(SPINFIX_LOG_OFF));
    CHECK(strstr(lines, "3|CLIENT|logged on with 127.0.0.1"));
    *lines = 0;
    load_with_a_warning();
    CHECK(*lines == 0);
}

int main(int argc, char **argv) {
    CASE(every_type)
    CASE(rejects)
    CASE(invalid)
    CASE(events)
    CASE(two_strategies)
    CASE(added_session)
    CASE(stop_in_a_burst)
    CASE(waiting_elsewhere)
    CASE(giving_up)
    CASE(logging)
    return 2;
}
