//! Many calls in a row behind each kind of driver, which end in the middle of their output.

use tokio::runtime::Handle;

use super::*;
use crate::base::time::Deadline;

const CALLS: usize = 40;

#[tokio::test(start_paused = true)]
async fn data_arrives_unchanged_in_its_own_call_and_no_task_is_left_behind() {
    let mut random = fastrand::Rng::with_seed(1);
    for habit in every_habit() {
        let (_ports, one, two) = pair(habit).await;
        let mut tasks = Vec::new();
        for _ in 0..CALLS {
            let mut lines = [&one, &two];
            // Among other things this turns off the echo, which would follow a NO CARRIER.
            for line in lines {
                modem(line).init().await.unwrap();
            }
            connect(&one, &two).await;
            random.shuffle(&mut lines);
            let [sender, receiver] = lines;
            let data: Vec<_> = (0..random.usize(1..6000)).map(|_| random.u8(b'a'..=b'z')).collect();
            let mut received = vec![0; random.usize(1..=data.len())];
            let (sent, count) =
                tokio::join!(sender.send(&data), receiver.read(&mut received, Deadline::Never));
            assert_eq!((sent, count), (Ok(()), Ok(received.len())));
            assert!(data.starts_with(&received), "{}", received.escape_ascii());

            random.shuffle(&mut lines);
            modem(lines[0]).hang_up().await.unwrap();
            hears_hang_up(lines[1]).await;
            sleep(10 * SECOND).await;
            tasks.push(Handle::current().metrics().num_alive_tasks());
        }
        assert!(tasks[CALLS - 1] <= tasks[0], "{tasks:?}");
    }
}
