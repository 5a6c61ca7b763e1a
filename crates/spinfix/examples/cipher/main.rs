//! Two gateways that exchange messages sealed by a custom cipher, which is in `aead.rs`.
//!
//! `cargo run -p spinfix --example cipher`

mod aead;

use std::sync::mpsc;

use spinfix::msg_type::NEWS;
use spinfix::tag::TEXT;
use spinfix::{Config, Event, Gateway, Message, Outbox, Reject, SessionId, Strategy};

/// Greets the peer once the session is ready, and passes the peer's greeting to the main thread.
struct Greeter(mpsc::Sender<String>);

impl Strategy for Greeter {
    fn on_event(&mut self, session: SessionId, event: Event<'_>, out: &mut Outbox<'_>) {
        if let Event::Ready = event {
            let greeting = format!("a sealed hello from {}", out.session(session).sender_comp_id());
            out.reply(NEWS, |news| news.set(TEXT, greeting));
        }
    }

    fn on_message(&mut self, news: Message<'_>, _: &mut Outbox<'_>) -> Result<(), Reject> {
        let _ = self.0.send(news.parse::<&str>(TEXT)?.to_owned());
        Ok(())
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let store = tempfile::tempdir()?;
    let (sender, greetings) = mpsc::channel();
    let start = |session: &str| -> Result<Gateway, Box<dyn std::error::Error>> {
        let store = store.path().display();
        let config = Config::from_toml(&format!(
            "[[session]]\nname = 'sealed'\nbegin_string = 'FIX.4.4'\nuse_data_dictionary = false\nfile_store_path = '{store}'\n{session}"
        ))?;
        let builder = Gateway::builder(config).strategy("greeter", Greeter(sender.clone()));
        Ok(builder
            .cipher("default", |_| aead::Aead::new(b"32 or more bytes that both sides know"))
            .start()?)
    };
    let venue = start(
        "role = 'acceptor'\nsender_comp_id = 'VENUE'\ntarget_comp_id = 'CLIENT'\nsocket_accept_address = '127.0.0.1'\nsocket_accept_port = 0",
    )?;
    let port = venue.session("sealed").and_then(|session| venue.local_addr(session)).ok_or("no port")?.port();
    let _client = start(&format!(
        "role = 'initiator'\nsender_comp_id = 'CLIENT'\ntarget_comp_id = 'VENUE'\nsocket_connect_host = '127.0.0.1'\nsocket_connect_port = {port}"
    ))?;
    for greeting in greetings.iter().take(2) {
        println!("{greeting}");
    }
    Ok(())
}
