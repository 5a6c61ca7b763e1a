// spinfix: a low-latency FIX gateway. This is its interface for C99 and C++11. cbindgen generates it: do not edit.
//
// Errors. A function that can fail returns a spinfix_status, which is negative for an error, and
// spinfix_last_error() returns the message. NULL is an error unless the function allows it. No Rust panic
// leaves the library. Strings are NUL-terminated UTF-8, unless they come with a length.
//
// Ownership. The program owns each spinfix_config, spinfix_gateway and spinfix_strategy, and frees each once
// with its _free function, in any order. A call that fails to create one stores NULL. The library owns
// everything else. It keeps no pointer that it is given, except the callback and context of spinfix_log_to.
//
// Lifetimes. What a callback is given (message, event, fields, text, writer) is valid until the callback
// returns, and so is a group's cursor. The bytes are in the ring: copy what you need for longer. The library
// cannot detect a pointer that is stale or of the wrong type, and using one is undefined behaviour.
//
// Threads. Any number of threads may use a spinfix_gateway at once. A spinfix_config or a spinfix_strategy may
// move between threads, but only one thread at a time may use it, so give each sending thread its own strategy.
// Message, event and fill callbacks run on the calling thread. Polling, reading, rejecting and sending take no
// lock and do not allocate. No function may be called from a signal handler, or in the child of a fork.
//
// Exceptions. If a C++ exception leaves a callback, the library prints a line on stderr and calls abort(). The
// message was not acknowledged, so it is delivered again at the next start. To avoid the abort, catch the
// exception in the callback, and call spinfix_reject, spinfix_fail or spinfix_cancel. Never leave a callback by
// longjmp, pthread_exit or thread cancellation.
//
// Compatibility. Values, signatures and layouts do not change. Later editions add functions and values, so
// expect statuses, kinds, reasons and refusals that you do not know. They may also add members at the end of
// the three views (spinfix_message, spinfix_event and spinfix_session_info), which only the library creates.

#ifndef SPINFIX_H
#define SPINFIX_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

// The edition of this header. It increases with each release that adds to the interface.
#define SPINFIX_EDITION 2

// A validated configuration, with the names of the program's strategies. Only one thread at a time may use it.
typedef struct spinfix_config spinfix_config;

// The fields of a message, or of one entry of a repeating group. A getter reads the first field with the given
// tag. If it fails, it leaves `*value` unchanged, so a default can be stored there first.
typedef struct spinfix_fields spinfix_fields;

// A running gateway. Any number of threads may use it at once, until it is freed.
typedef struct spinfix_gateway spinfix_gateway;

// A strategy's ends of its two rings. Only one thread at a time may use it, whether to poll or to send.
typedef struct spinfix_strategy spinfix_strategy;

// Writes fields in the order of the calls, and is valid until the fill callback returns. Standard header
// fields are moved before the body. To write a repeating group, set its count field and then each entry's
// fields.
//
// The writer remembers its first error: the message is not sent, and the send returns that error. So there is
// no need to check the setters' results, which report only bad arguments.
typedef struct spinfix_writer spinfix_writer;

// The result of a call: `SPINFIX_OK`, `SPINFIX_DONE`, or an error, which is negative.
typedef int32_t spinfix_status;

// Borrowed bytes. They are not NUL-terminated.
typedef struct spinfix_text {
    // The first byte. It is never NULL.
    const char *data;
    // The number of bytes.
    size_t len;
} spinfix_text;

// An exact decimal: {10825, 4} is 1.0825.
typedef struct spinfix_decimal {
    // The digits without the point.
    int64_t mantissa;
    // How many of the digits are after the point, up to 18.
    uint32_t scale;
} spinfix_decimal;

// A time in UTC, counted as in a `timespec`.
typedef struct spinfix_timestamp {
    // Whole seconds since the Unix epoch.
    int64_t seconds;
    // Nanoseconds within the second.
    uint32_t nanos;
} spinfix_timestamp;

// Identifies a session of a gateway. The numbers count from 0 in the order of the configuration, and continue with
// the sessions that a reload or a template adds. A number is never given to another session.
typedef uint32_t spinfix_session;

// Storage for a cursor over a repeating group. The program declares one, and need not initialise or free it.
typedef struct spinfix_group {
    // Private to the library.
    uint64_t opaque[24];
} spinfix_group;

// How much is logged. Each level includes the levels with lower values.
typedef uint32_t spinfix_level;

// Receives one line of the log, without a line end. `session` is a session's name, or "". The strings are
// valid until the callback returns. It may run on any thread except the loop's, one call at a time.
typedef void (*spinfix_on_log)(void *context, spinfix_level level, const char *session, const char *text);

// A value of BusinessRejectReason(380).
typedef uint32_t spinfix_business_reason;

// Sets a message's fields, directly in the ring. It runs at most once, before the send returns. It may read
// fields, but may not call any function on the strategy.
typedef void (*spinfix_fill)(void *context, struct spinfix_writer *writer);

// Identifies one send. Later events about the send carry the same token, even after a restart. It is never 0.
typedef uint64_t spinfix_token;

// A view of a session's settings. The view and its strings are valid until the gateway is freed.
typedef struct spinfix_session_info {
    // Its `Name`, or else its identity, as in `FIX.4.4:US->THEM`.
    const char *name;
    // BeginString(8).
    const char *begin_string;
    // Our CompID.
    const char *sender_comp_id;
    // The peer's CompID.
    const char *target_comp_id;
    // The IP address on which it listens, or "".
    const char *listen_address;
    // The port on which it listens, even if the system picked it, or 0.
    uint16_t listen_port;
    // True for an acceptor, false for an initiator.
    bool is_acceptor;
} spinfix_session_info;

// A view of an inbound message. The view and all that it points to are valid until the callback returns.
typedef struct spinfix_message {
    // MsgType(35), as a C string.
    const char *msg_type;
    // Its fields, for the `spinfix_get_` functions.
    const struct spinfix_fields *fields;
    // The whole frame, as it was received.
    struct spinfix_text bytes;
    // The message id. It is the same at every delivery, and increases across a gateway's sessions and
    // restarts. Derive an ExecID from it.
    uint64_t id;
    // The session that received it.
    spinfix_session session;
    // 1 at the first delivery. A higher count means that the gateway stopped before the message was
    // acknowledged, so the program may already have acted on it.
    uint32_t deliveries;
} spinfix_message;

// Receives an application message, which is valid and in the journal. Returning acknowledges the message,
// after whatever the callback has sent. If the process crashes before that, the message is delivered again.
typedef void (*spinfix_on_message)(void *context,
                                   struct spinfix_strategy *strategy,
                                   const struct spinfix_message *message);

// The kind of an event: a `SPINFIX_EVENT_` value.
typedef uint32_t spinfix_event_kind;

// Why a connection ended: a `SPINFIX_REASON_` value.
typedef uint32_t spinfix_reason;

// Why the gateway refused a send: a `SPINFIX_REFUSAL_` value.
typedef uint32_t spinfix_refusal;

// A view of an event. The view and all that it points to are valid until the callback returns. A member that
// does not apply to the event's kind is 0, NULL or empty, unless its comment says otherwise.
typedef struct spinfix_event {
    // What happened. Ignore a kind that you do not know.
    spinfix_event_kind kind;
    // The session on which it happened.
    spinfix_session session;
    // A description for people. It is never NULL.
    const char *text;
    // `LOGGED_OUT`, `LOGON_FAILED`: the cause.
    spinfix_reason reason;
    // `SEND_REFUSED`: the cause.
    spinfix_refusal refusal;
    // `SEND_REFUSED`, `NOT_RESENT`: the token of the send. `REJECTED`: the same, if the send is known.
    spinfix_token token;
    // `LOGGED_OUT`, `LOGON_FAILED`: details, such as the peer's Text(58).
    struct spinfix_text detail;
    // `REJECTED`: the peer's Reject or BusinessMessageReject. `INVALID`: the message that we rejected.
    const struct spinfix_message *message;
    // `LOGGED_ON`: the peer's Logon, with its credentials masked.
    const struct spinfix_fields *logon;
    // The SessionStatus(1409) of the peer's Logon or Logout, or -1 if there is none.
    int64_t session_status;
    // `LOGGED_ON`: the heartbeat interval, or 0 for no heartbeats.
    uint32_t heartbeat_seconds;
    // `LOGGED_ON`: whether the sequence numbers were reset.
    bool was_reset;
    // `INVALID`: the SessionRejectReason(373).
    uint32_t reject_reason;
    // `INVALID`: the tag that failed validation, if there is one.
    uint32_t reject_tag;
} spinfix_event;

// Receives an event, in order with the session's messages.
typedef void (*spinfix_on_event)(void *context,
                                 struct spinfix_strategy *strategy,
                                 const struct spinfix_event *event);

// An event that has no code of its own. Its `text` describes it.
#define SPINFIX_EVENT_OTHER 1

// The Logons have been exchanged. This also follows the Logons that reset a live session.
#define SPINFIX_EVENT_LOGGED_ON 2

// No sequence gap is open after the Logons, and queued messages are now sent. This happens once per connection.
#define SPINFIX_EVENT_READY 3

// A connection that was logged on has ended.
#define SPINFIX_EVENT_LOGGED_OUT 4

// An initiator's attempt to connect and log on has failed. It will try again.
#define SPINFIX_EVENT_LOGON_FAILED 5

// A message from this strategy will never be sent. It used no sequence number.
#define SPINFIX_EVENT_SEND_REFUSED 6

// The peer sent a Reject or a BusinessMessageReject.
#define SPINFIX_EVENT_REJECTED 7

// The peer asked for a message to be resent, and got a gap fill because of `ResendMaxAge`.
#define SPINFIX_EVENT_NOT_RESENT 8

// An application message failed validation, and was rejected. If it reports a fill, that fill still happened.
#define SPINFIX_EVENT_INVALID 9

// Events for this strategy were dropped for lack of room. The `text` says how many.
#define SPINFIX_EVENT_DROPPED 10

// A refusal that has no code of its own.
#define SPINFIX_REFUSAL_OTHER 1

// The session is down, and does not queue new sends (`QueueWhileDown`).
#define SPINFIX_REFUSAL_SESSION_DOWN 2

// The message is larger than the MaxMessageSize of the peer's Logon.
#define SPINFIX_REFUSAL_TOO_LARGE_FOR_PEER 3

// The peer's Logon does not list the type as one that it receives (`EnforceMsgTypes`).
#define SPINFIX_REFUSAL_TYPE_NOT_ANNOUNCED 4

// The session is not ready, and the message cannot be queued because the journal never stores passwords.
#define SPINFIX_REFUSAL_HOLDS_PASSWORD 5

// The session's journal has no room, as on a full disk. A reply is not refused: it is kept until there is room.
#define SPINFIX_REFUSAL_JOURNAL_FAILED 6

// The session has sent as much as its throttle allows.
#define SPINFIX_REFUSAL_THROTTLED 7

// Too many sends are queued for the session.
#define SPINFIX_REFUSAL_QUEUE_FULL 8

// A reload has removed the session, or it is a template.
#define SPINFIX_REFUSAL_SESSION_REMOVED 9

// A reason that has no code of its own.
#define SPINFIX_REASON_OTHER 1

// The peer sent a Logout.
#define SPINFIX_REASON_PEER_LOGOUT 2

// The gateway is stopping.
#define SPINFIX_REASON_SHUTDOWN 3

// The program or an operator asked for a Logout.
#define SPINFIX_REASON_REQUESTED 4

// The connection was closed or broke without a Logout.
#define SPINFIX_REASON_CONNECTION_LOST 5

// The connection could not be made.
#define SPINFIX_REASON_CONNECT_FAILED 6

// No Logon arrived in time.
#define SPINFIX_REASON_LOGON_TIMEOUT 7

// The first message was garbled, was not a Logon, or lacked a field that a Logon needs.
#define SPINFIX_REASON_INVALID_LOGON 8

// The Logon names no session of this gateway.
#define SPINFIX_REASON_UNKNOWN_SESSION 9

// The session has a connection already.
#define SPINFIX_REASON_ALREADY_CONNECTED 10

// The session belongs to no account.
#define SPINFIX_REASON_UNASSIGNED 11

// The session or its account is disabled.
#define SPINFIX_REASON_DISABLED 12

// The session has no licence.
#define SPINFIX_REASON_UNLICENSED 13

// The session's rules do not allow a Logon at this time, or from this address.
#define SPINFIX_REASON_AGAINST_RULES 14

// The user name is not the account's login.
#define SPINFIX_REASON_WRONG_USERNAME 15

// The password or the signature is wrong.
#define SPINFIX_REASON_WRONG_PASSWORD 16

// The password is correct, but has expired.
#define SPINFIX_REASON_PASSWORD_EXPIRED 17

// The new password is not allowed.
#define SPINFIX_REASON_NEW_PASSWORD_REFUSED 18

// Authentication refused the Logon or took too long, or our Logon could not be signed.
#define SPINFIX_REASON_AUTHENTICATION_FAILED 19

// The TLS handshake failed, or the connection's certificate is not the session's.
#define SPINFIX_REASON_TLS_FAILED 20

// No key was agreed, or a message could not be encrypted or decrypted.
#define SPINFIX_REASON_CIPHER_FAILED 21

// The Logon asks for terms that the session does not allow.
#define SPINFIX_REASON_TERMS_REFUSED 22

// The peer answered our Logon with a Logout or a Reject.
#define SPINFIX_REASON_LOGON_REFUSED 23

// A message's BeginString is not the session's.
#define SPINFIX_REASON_WRONG_BEGIN_STRING 24

// A message's sender or target is not the session's.
#define SPINFIX_REASON_WRONG_PARTY 25

// SendingTime is too far from our clock, or before OrigSendingTime.
#define SPINFIX_REASON_SENDING_TIME 26

// A message has no usable MsgSeqNum.
#define SPINFIX_REASON_MISSING_SEQ_NUM 27

// A MsgSeqNum was lower than expected, without PossDupFlag.
#define SPINFIX_REASON_SEQ_NUM_TOO_LOW 28

// The peer's NextExpectedMsgSeqNum is higher than our next MsgSeqNum.
#define SPINFIX_REASON_NEXT_EXPECTED_TOO_HIGH 29

// Messages are missing and were not resent, or recovery is off.
#define SPINFIX_REASON_GAP_NOT_FILLED 30

// The reset of a live session failed. The session stays down until an operator acts.
#define SPINFIX_REASON_RESET_FAILED 31

// The peer stayed silent after a TestRequest.
#define SPINFIX_REASON_HEARTBEAT_TIMEOUT 32

// The peer does not read what we send, or does not finish a large message.
#define SPINFIX_REASON_SLOW_PEER 33

// A message or the number of connections exceeded a limit.
#define SPINFIX_REASON_LIMIT_EXCEEDED 34

// The journal cannot be written.
#define SPINFIX_REASON_JOURNAL_FAILED 35

// The session's strategy has failed or was freed.
#define SPINFIX_REASON_STRATEGY_FAILED 36

// The session's schedule does not allow a connection now.
#define SPINFIX_REASON_OUTSIDE_SCHEDULE 37

// A reload removed the session, or is restarting it with other settings.
#define SPINFIX_REASON_REMOVED 38

// The peer sent faster than the session allows.
#define SPINFIX_REASON_RATE_EXCEEDED 39

// We have reset the sequence numbers, but the peer continues with the old ones.
#define SPINFIX_REASON_PEER_NOT_RESET 40

// Nothing. This is the initial level.
#define SPINFIX_LOG_OFF 0

// Failures that need an operator.
#define SPINFIX_LOG_ERROR 1

// Problems that the gateway has handled.
#define SPINFIX_LOG_WARN 2

// Logons, Logouts, resends and resets.
#define SPINFIX_LOG_INFO 3

// Everything.
#define SPINFIX_LOG_DEBUG 4

// None of the others.
#define SPINFIX_BUSINESS_OTHER 0

// An identifier is not known.
#define SPINFIX_BUSINESS_UNKNOWN_ID 1

// The instrument is not known.
#define SPINFIX_BUSINESS_UNKNOWN_SECURITY 2

// The application does not handle this type.
#define SPINFIX_BUSINESS_UNSUPPORTED_MESSAGE_TYPE 3

// The application cannot work now.
#define SPINFIX_BUSINESS_APPLICATION_NOT_AVAILABLE 4

// A field that this message needs is absent.
#define SPINFIX_BUSINESS_FIELD_MISSING 5

// The sender may not do this.
#define SPINFIX_BUSINESS_NOT_AUTHORIZED 6

// The call succeeded.
#define SPINFIX_OK 0

// There is nothing more to poll for, or no further entry or field.
#define SPINFIX_DONE 1

// An error that has no code of its own.
#define SPINFIX_ERROR_OTHER -1

// A pointer is NULL, or the function does not accept a value.
#define SPINFIX_ERROR_ARGUMENT -2

// The call is not allowed here or now, such as a reply outside a callback.
#define SPINFIX_ERROR_STATE -3

// The gateway has no such session or strategy.
#define SPINFIX_ERROR_NOT_FOUND -4

// A bug in spinfix was caught. If the call was on a strategy, that strategy has failed.
#define SPINFIX_ERROR_PANIC -5

// The configuration or a file that it names is wrong, or the configuration does not match the program's
// strategies.
#define SPINFIX_ERROR_CONFIG -20

// A session's journal cannot be opened.
#define SPINFIX_ERROR_JOURNAL -21

// An address cannot be listened on, or the transport cannot be created.
#define SPINFIX_ERROR_NETWORK -22

// The host refused memory, a thread or a core.
#define SPINFIX_ERROR_HOST -23

// A strategy has failed and its sessions are down. Its unacknowledged messages are delivered again at the next
// start.
#define SPINFIX_ERROR_STRATEGY_FAILED -24

// The field is absent.
#define SPINFIX_ERROR_MISSING -40

// The field's value is not of the requested type, or is out of that type's range.
#define SPINFIX_ERROR_MALFORMED -41

// The count field does not match the entries after it.
#define SPINFIX_ERROR_GROUP_COUNT -42

// The field's value is well formed, but not acceptable.
#define SPINFIX_ERROR_INCORRECT -43

// The ring to the gateway is full. Try again once the loop has drained it.
#define SPINFIX_ERROR_FULL -60

// The message exceeds `MessageSizeLimit`.
#define SPINFIX_ERROR_TOO_LARGE -61

// A value is empty or contains SOH, or its tag is one that the session sets itself.
#define SPINFIX_ERROR_UNWRITABLE -62

// The fill callback called `spinfix_cancel`.
#define SPINFIX_ERROR_CANCELLED -63

// The gateway has stopped.
#define SPINFIX_ERROR_STOPPED -64

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The edition of the library. It must be at least the `SPINFIX_EDITION` that the program was compiled with.
uint32_t spinfix_edition(void);

// Reads TOML if the name ends in `.toml`, and QuickFIX settings otherwise. Warnings go to the log. The program
// owns `*config`.
spinfix_status spinfix_config_load(const char *path,
                                   struct spinfix_config **config);

// Like `spinfix_config_load`, from TOML text. Relative paths start at the working directory.
spinfix_status spinfix_config_from_toml(const char *toml, struct spinfix_config **config);

// Adds a strategy that the program will poll. A gateway needs at least one. A session gets the strategy that
// its `Strategy` key names. Without that key, it gets the only strategy, or the one named `default`.
spinfix_status spinfix_config_add_strategy(struct spinfix_config *config, const char *name);

// Frees a configuration. NULL is ignored.
spinfix_status spinfix_config_free(struct spinfix_config *config);

// The message of this thread's last error, or "" if there has been none. It is never NULL, and is valid until
// this thread calls another spinfix function. A call that succeeds does not clear it.
const char *spinfix_last_error(void);

// Points `*value` at the bytes of a text or data field. They are valid as long as the message.
spinfix_status spinfix_get_text(const struct spinfix_fields *fields,
                                uint32_t tag,
                                struct spinfix_text *value);

// Reads one ASCII character.
spinfix_status spinfix_get_char(const struct spinfix_fields *fields, uint32_t tag, char *value);

// Reads `Y` or `N`.
spinfix_status spinfix_get_bool(const struct spinfix_fields *fields, uint32_t tag, bool *value);

// Reads an integer.
spinfix_status spinfix_get_int(const struct spinfix_fields *fields, uint32_t tag, int64_t *value);

// Reads an unsigned integer.
spinfix_status spinfix_get_uint(const struct spinfix_fields *fields, uint32_t tag, uint64_t *value);

// Reads a price or a quantity, with the scale that the peer wrote.
spinfix_status spinfix_get_decimal(const struct spinfix_fields *fields,
                                   uint32_t tag,
                                   struct spinfix_decimal *value);

// Reads a decimal as a count of `10^-scale`: `1.5` at scale 4 is 15000. It never rounds: a value that is too
// precise or too large gives `SPINFIX_ERROR_INCORRECT`.
spinfix_status spinfix_get_scaled(const struct spinfix_fields *fields,
                                  uint32_t tag,
                                  uint32_t scale,
                                  int64_t *value);

// Reads a UTCTimestamp.
spinfix_status spinfix_get_timestamp(const struct spinfix_fields *fields,
                                     uint32_t tag,
                                     struct spinfix_timestamp *value);

// Reads the field at `position`. Positions count from 0 in wire order, and include the header, groups and
// trailer. After the last field it returns `SPINFIX_DONE`.
spinfix_status spinfix_field_at(const struct spinfix_fields *fields,
                                uint32_t position,
                                uint32_t *tag,
                                struct spinfix_text *value);

// Opens the journals, listens, and starts the gateway's threads. The program owns `*gateway`, and may free `config`.
spinfix_status spinfix_start(const struct spinfix_config *config,
                             struct spinfix_gateway **gateway);

// Returns the strategy with this name. Each can be taken once, and only before `spinfix_stop`. The program
// owns `*strategy`.
spinfix_status spinfix_take_strategy(struct spinfix_gateway *gateway,
                                     const char *name,
                                     struct spinfix_strategy **strategy);

// Logs a session out; an event follows. An initiator reconnects after its `ReconnectInterval`.
spinfix_status spinfix_log_out(struct spinfix_gateway *gateway, spinfix_session session);

// Resets a session's sequence numbers to 1: at once if it is down, and otherwise by an exchange of Logons. The
// call does not wait for the reset.
spinfix_status spinfix_reset(struct spinfix_gateway *gateway,
                             spinfix_session session);

// Starts to log every session out, and returns at once. Keep polling each strategy until `SPINFIX_DONE`, so
// that it gets its last messages and its replies are sent. A callback may call this, but a signal handler may
// not.
spinfix_status spinfix_stop(struct spinfix_gateway *gateway);

// Waits until the gateway has stopped, after `spinfix_stop` or because all its strategies have failed, and
// returns the outcome. A strategy that is not polled delays the stop by some seconds. A callback may not call
// this.
spinfix_status spinfix_wait(struct spinfix_gateway *gateway);

// Stops the gateway, waits for it and frees it. To learn the outcome, call `spinfix_wait` first. Strategies
// that were taken stay valid. NULL is ignored. A callback may not call this.
spinfix_status spinfix_gateway_free(struct spinfix_gateway *gateway);

// Opens the group whose count field is `count_tag`, in a message or in an entry of another group. Stores the
// number of entries in `*count`, which may be NULL. An absent group has no entries. The cursor is valid as
// long as the message.
//
// `members` starts with the first tag of each entry, and lists every other tag that an entry may contain,
// including those of nested groups, up to 4096. Any other tag ends the group.
spinfix_status spinfix_get_group(const struct spinfix_fields *fields,
                                 uint32_t count_tag,
                                 const uint32_t *members,
                                 size_t member_count,
                                 struct spinfix_group *group,
                                 uint32_t *count);

// Points `*entry` at the fields of the next entry, or returns `SPINFIX_DONE`. The entry is stored in the
// cursor, and is valid until the next call on that cursor. Text read from the entry is valid as long as the
// message.
spinfix_status spinfix_next_entry(struct spinfix_group *group, const struct spinfix_fields **entry);

// Sends the log of all gateways in the process to stderr, and removes any callback. Any thread may call this
// at any time, but not from a callback.
spinfix_status spinfix_log_to_stderr(spinfix_level level);

// Like `spinfix_log_to_stderr`, but sends the log to a callback. `context` may be NULL. Once either function
// has returned, the previous callback is not running and is never called again.
spinfix_status spinfix_log_to(spinfix_level level, spinfix_on_log on_log, void *context);

// Rejects the message. Call it at most once, from the message's callback. When the callback returns, the peer
// gets a BusinessMessageReject, or a Reject before FIX.4.2. `text` is cut to 96 bytes; NULL selects the
// reason's standard text.
spinfix_status spinfix_reject(struct spinfix_strategy *strategy,
                              spinfix_business_reason reason,
                              const char *text);

// Like `spinfix_reject`, but for one field. `problem` is the error that the field's getter returned.
// `SPINFIX_ERROR_MISSING` gives a BusinessMessageReject. `SPINFIX_ERROR_MALFORMED`,
// `SPINFIX_ERROR_GROUP_COUNT` and `SPINFIX_ERROR_INCORRECT` give a Reject. Pass `SPINFIX_ERROR_INCORRECT` for
// a value that the program does not accept.
spinfix_status spinfix_reject_field(struct spinfix_strategy *strategy,
                                    uint32_t tag,
                                    spinfix_status problem,
                                    const char *text);

// Sends on the session of the message or event being handled. There is always room for a callback's first
// reply. If the session is down, the reply is queued in the journal. `context` and `token` may be NULL.
spinfix_status spinfix_reply(struct spinfix_strategy *strategy,
                             const char *msg_type,
                             spinfix_fill fill,
                             void *context,
                             spinfix_token *token);

// Sends on any session, inside or outside a callback. The session adds the standard header and the trailer. If the
// gateway refuses the message later, `SPINFIX_EVENT_SEND_REFUSED` follows. `context` and `token` may be NULL.
spinfix_status spinfix_send(struct spinfix_strategy *strategy,
                            spinfix_session session,
                            const char *msg_type,
                            spinfix_fill fill,
                            void *context,
                            spinfix_token *token);

// How many session numbers the gateway has assigned, including those of removed sessions.
spinfix_status spinfix_session_count(const struct spinfix_gateway *gateway, uint32_t *count);

// Finds the session with this name.
spinfix_status spinfix_find_session(const struct spinfix_gateway *gateway,
                                    const char *name,
                                    spinfix_session *session);

// Points `*info` at a session's name, parties and listening port.
spinfix_status spinfix_describe_session(const struct spinfix_gateway *gateway,
                                        spinfix_session session,
                                        const struct spinfix_session_info **info);

// Delivers the waiting messages and events, up to a few hundred, on the calling thread, and stores their
// number in `*delivered`. It never blocks. It returns `SPINFIX_DONE` once the gateway has stopped and nothing
// is left. `on_event`, `context` and `delivered` may be NULL. The strategy's own callbacks may not call this.
spinfix_status spinfix_poll(struct spinfix_strategy *strategy,
                            spinfix_on_message on_message,
                            spinfix_on_event on_event,
                            void *context,
                            uint32_t *delivered);

// Fails the strategy. Call it from a message or event callback, for example after an exception that the
// program cannot handle. When the callback returns, its message is not acknowledged, `spinfix_poll` returns
// `SPINFIX_ERROR_STRATEGY_FAILED`, and the strategy's sessions log out and stay down. The message is delivered
// again at the next start.
spinfix_status spinfix_fail(struct spinfix_strategy *strategy);

// Frees a strategy, before or after its gateway. Before `spinfix_stop`, this fails the strategy. NULL is ignored.
// The strategy's own callbacks may not call this.
spinfix_status spinfix_strategy_free(struct spinfix_strategy *strategy);

// The current time, for fields such as TransactTime.
struct spinfix_timestamp spinfix_now(void);

// Adds a field with `len` bytes of text, without SOH.
spinfix_status spinfix_set_text(struct spinfix_writer *writer, uint32_t tag, const char *text, size_t len);

// Adds a field with a C string, without SOH.
spinfix_status spinfix_set_string(struct spinfix_writer *writer, uint32_t tag, const char *text);

// Adds a field with one printable ASCII character.
spinfix_status spinfix_set_char(struct spinfix_writer *writer, uint32_t tag, char value);

// Adds a field with `Y` or `N`.
spinfix_status spinfix_set_bool(struct spinfix_writer *writer, uint32_t tag, bool value);

// Adds a field with an integer.
spinfix_status spinfix_set_int(struct spinfix_writer *writer, uint32_t tag, int64_t value);

// Adds a field with an unsigned integer, such as a message's id or a group's count.
spinfix_status spinfix_set_uint(struct spinfix_writer *writer, uint32_t tag, uint64_t value);

// Adds a field with a decimal, which keeps its scale: {150, 2} is `1.50`.
spinfix_status spinfix_set_decimal(struct spinfix_writer *writer, uint32_t tag, struct spinfix_decimal value);

// Adds a field with a time from 1970 to 9999, and 0, 3, 6 or 9 fractional `digits`. FIX.4.0 and FIX.4.1 allow
// only 0.
spinfix_status spinfix_set_timestamp(struct spinfix_writer *writer,
                                     uint32_t tag,
                                     struct spinfix_timestamp value,
                                     uint32_t digits);

// Adds a length field and its data field. The `len` bytes may have any values.
spinfix_status spinfix_set_data(struct spinfix_writer *writer,
                                uint32_t length_tag,
                                uint32_t data_tag,
                                const void *data,
                                size_t len);

// Discards the message, so that the send returns `SPINFIX_ERROR_CANCELLED`. Like a bad argument to a setter,
// this is slow and may allocate.
spinfix_status spinfix_cancel(struct spinfix_writer *writer);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

#endif  /* SPINFIX_H */
