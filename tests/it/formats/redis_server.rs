//! Both ways through a real Redis, on request. They write only keys that start with `hll-test:`.
//!
//! ```sh
//! HLL_REDIS_URL=redis://127.0.0.1:6379 cargo test --no-default-features redis_server -- --ignored
//! ```

use std::ops::Range;

use datafusion_hll::Sketch;
use redis::{Commands, Connection};

use super::sketch_in;

/// Empty, sparse, around the switch, and dense.
const COUNTS: [i64; 12] = [
    0, 1, 2, 77, 900, 1600, 1650, 1700, 1750, 5000, 45_000, 200_000,
];

struct Server(Connection);

impl Server {
    /// A connection on which `key` is free.
    fn with_free(key: &str) -> Self {
        let url = std::env::var("HLL_REDIS_URL").expect("set HLL_REDIS_URL to a Redis server");
        let mut connection = redis::Client::open(url).unwrap().get_connection().unwrap();
        let () = connection.del(key).unwrap();
        Self(connection)
    }

    fn add(&mut self, key: &str, ids: Range<i64>) {
        let () = self
            .0
            .pfadd(key, ids.map(user).collect::<Vec<_>>())
            .unwrap();
    }

    fn count(&mut self, key: &str) -> u64 {
        self.0.pfcount(key).unwrap()
    }

    /// The key's sketch, as we write it.
    fn get(&mut self, key: &str) -> Sketch {
        let mut sketch = users(0..0);
        sketch
            .merge_bytes(&self.0.get::<_, Vec<u8>>(key).unwrap())
            .unwrap();
        sketch
    }
}

fn user(id: i64) -> String {
    format!("usér-{id}")
}

fn users(ids: Range<i64>) -> Sketch {
    sketch_in("redis", ids.map(user))
}

#[test]
#[ignore = "needs a Redis server"]
fn what_redis_builds_is_counted_here() {
    const KEY: &str = "hll-test:theirs";
    for count in COUNTS {
        let mut server = Server::with_free(KEY);
        let ids = count..2 * count;
        server.add(KEY, ids.clone());
        let () = server
            .0
            .pfadd(KEY, ids.clone().collect::<Vec<_>>())
            .unwrap();
        let mut ours = users(ids.clone());
        ours.insert_all(&ids.collect::<Vec<_>>()).unwrap();

        let stale: Vec<u8> = server.0.get(KEY).unwrap();
        assert_eq!(
            Sketch::estimate_bytes(&stale),
            Ok(server.count(KEY)),
            "{count}"
        );
        assert_eq!(server.get(KEY), ours, "{count}");
    }
    Server::with_free(KEY);
}

#[test]
#[ignore = "needs a Redis server"]
fn what_is_built_here_is_counted_extended_and_merged_by_redis() {
    const KEYS: [&str; 3] = ["hll-test:a", "hll-test:b", "hll-test:union"];
    let [a, b, union] = KEYS;
    for count in COUNTS {
        let mut server = Server::with_free(union);
        let () = server.0.set(a, users(0..count).to_bytes()).unwrap();
        assert_eq!(server.count(a), users(0..count).estimate(), "{count}");

        server.add(a, count / 2..count + 100);
        assert_eq!(server.get(a), users(0..count + 100), "{count}");

        let () = server
            .0
            .set(b, users(count..2 * count + 200).to_bytes())
            .unwrap();
        let () = server.0.pfmerge(union, &[a, b]).unwrap();
        let expected = users(0..2 * count + 200);
        assert_eq!(server.count(union), expected.estimate(), "{count}");
        assert_eq!(server.get(union), expected, "{count}");
        let () = server.0.del(&KEYS).unwrap();
    }
}
