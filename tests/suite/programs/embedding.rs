//! The public Rust API, and its examples.

#[path = "../../../examples/embed.rs"]
mod embed_example;
#[path = "../../../examples/library.rs"]
mod library_example;

use std::task::{Context, Poll};

use tokio::io::ReadBuf;
use wpl::{Builder, Command, Fault, Launch, Library, Port, Regex, Result, Runtime, Slave, Value};

use crate::support::{Device, Folder};

async fn idle_slave(builder: Builder) -> (Runtime, Slave) {
    let runtime = builder.build().unwrap();
    runtime.load_text("idle", "Sleep forever").await.unwrap();
    let slave = runtime.launch(Launch::new("A", "idle!")).await.unwrap();
    (runtime, slave)
}

struct Never;

impl Port for Never {
    fn poll_read(&self, _: &mut Context<'_>, _: &mut ReadBuf<'_>) -> Poll<Result<()>> {
        Poll::Pending
    }

    fn poll_write(&self, _: &mut Context<'_>, _: &[u8]) -> Poll<Result<usize>> {
        Poll::Pending
    }
}

async fn out_of_range() -> Result<Never> {
    Err(Fault::NoPort.because("out of range"))
}

#[tokio::test]
async fn the_embedding_example_measures_on_its_own_port() {
    let lines = embed_example::report().await.unwrap();
    assert_eq!(lines, ["channel 1: 1.25 V", "channel 2: 2.25 V", "2 readings"]);
}

#[tokio::test]
async fn the_library_example_reads_a_position() {
    let mut device = Device::new();
    let path = device.path.clone();
    let receiver = std::thread::spawn(move || {
        device.expect("$PMTK220,1000*1F\r\n");
        device.send("$GPGLL,0000.00,N,00000.00,E*00\r\n$PMTK001,220,3*30\r\n");
        device.send("$GPGLL,4916.45,N,12311.12,W,225444,A*31\r\n");
        device
    });
    let position = library_example::position(&path).await.unwrap().unwrap();
    assert_eq!(position.to_string_lossy(), "4916.45 N, 12311.12 W (damaged sentences: 1)");
    receiver.join().unwrap();
}

#[tokio::test]
async fn a_told_command_gives_its_output_or_its_failure() {
    let (runtime, slave) = idle_slave(Runtime::builder()).await;
    let reply = runtime.docmd(&slave, "Print", &["$(SLAVE)".into()], &[]).await.unwrap();
    assert_eq!(reply.output, b"$(SLAVE)");
    let failure = runtime.docmd(&slave, "Fail", &["no".into()], &[("fault", "LOST".into())]).await;
    assert_eq!(failure.unwrap_err(), Fault::Lost.because("no"));
    assert_eq!(runtime.getvar(&slave, "unset").await.unwrap(), None);
    runtime.shutdown().await;
    assert_eq!(runtime.getvar(&slave, "SLAVE").await.unwrap_err().message(), "A: it has ended");
}

#[tokio::test]
async fn a_port_that_cannot_be_opened_fails_with_its_name_and_reason() {
    let (runtime, slave) = idle_slave(Runtime::builder().port("radio", out_of_range)).await;
    let failure = runtime.docmd(&slave, "Open", &["radio".into()], &[]).await.unwrap_err();
    assert_eq!((failure.fault(), failure.message()), (Fault::NoPort, "radio: out of range"));
}

#[test]
fn names_that_clash_fail_the_build() {
    struct Clashing;
    impl Library for Clashing {
        fn name(&self) -> &str {
            "mine"
        }

        fn commands(&self) -> Vec<Command> {
            vec![Command::immediate("Dial", |_, _| Ok(()))]
        }
    }
    let message = |builder: Builder| builder.build().err().unwrap().to_string();
    assert!(
        message(Runtime::builder().library(Clashing)).contains("Dial is already in the library")
    );
    let twice = Runtime::builder().port("radio", out_of_range).port("RADIO", out_of_range);
    assert_eq!(message(twice), "two ports are called RADIO");
}

#[tokio::test]
async fn a_program_knows_its_slave_and_has_no_socket() {
    let (runtime, slave) = idle_slave(Runtime::builder()).await;
    let words = ["sh", "-c", "echo $WPL_SLAVE ${WPL_SOCKET-none}"].map(Value::from);
    assert_eq!(runtime.docmd(&slave, "System", &words, &[]).await.unwrap().output, b"A none\n");
}

#[tokio::test]
async fn the_outbound_queue_is_refused() {
    let (runtime, slave) = idle_slave(Runtime::builder()).await;
    let failure = runtime.docmd(&slave, "BeginSession", &["1:2/3".into()], &[]).await.unwrap_err();
    assert!(failure.message().contains("queue"), "{failure}");
}

#[tokio::test]
async fn a_regular_expression_can_be_made_and_passed() {
    let (runtime, slave) = idle_slave(Runtime::builder()).await;
    let pattern = Value::Regex(Regex::new(br"^\d+$").unwrap());
    runtime.docmd(&slave, "Set", &["digits".into(), pattern], &[]).await.unwrap();
    assert!(matches!(runtime.getvar(&slave, "digits").await.unwrap(), Some(Value::Regex(_))));
}

#[tokio::test]
async fn rexx_without_the_wpl_program_says_what_it_needs() {
    let (runtime, slave) = idle_slave(Runtime::builder().rexx_interpreter("./no-wpl")).await;
    let failure = runtime.docmd(&slave, "Rexx", &["a.rexx".into()], &[]).await.unwrap_err();
    assert!(failure.message().starts_with("Rexx needs the program wpl"), "{failure}");
}

#[tokio::test]
#[ignore = "needs Regina"]
async fn rexx_runs_without_a_daemon() {
    let folder = Folder::new();
    folder.write("a.rexx", "call WplSet 'seen', WplGet('SLAVE')");
    let builder =
        Runtime::builder().folder(folder.root()).rexx_interpreter(env!("CARGO_BIN_EXE_wpl"));
    let (runtime, slave) = idle_slave(builder).await;
    runtime.docmd(&slave, "Rexx", &["a.rexx".into()], &[]).await.unwrap();
    assert_eq!(runtime.getvar(&slave, "seen").await.unwrap(), Some("A".into()));
}
