//! Real servers on unix sockets, as the judge of what a file holds.

use std::fs;
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use super::described::{self, Data};
use super::{Sandbox, project};

#[derive(Clone, Debug)]
pub struct Release {
    /// Such as `redis-7.4`.
    pub name: String,
    pub program: PathBuf,
}

impl Release {
    pub fn debian() -> Self {
        let output = Command::new("redis-server")
            .arg("--version")
            .output()
            .expect("redis-server is not installed; run scripts/test");
        let text = String::from_utf8(output.stdout).unwrap();
        let version: Vec<&str> = text.split("v=").nth(1).unwrap().split('.').take(2).collect();
        Self { name: format!("redis-{}", version.join(".")), program: "redis-server".into() }
    }

    pub fn named(name: &str) -> Self {
        let dir = std::env::var_os("RDBFS_TEST_SERVERS")
            .expect("RDBFS_TEST_SERVERS must name what scripts/install-servers made");
        let program = Path::new(&dir).join(name).join("bin/redis-server");
        assert!(program.exists(), "{} is missing; run scripts/install-servers", program.display());
        Self { name: name.into(), program }
    }

    /// Debian's, and the others if a directory of them is named.
    pub fn all() -> Vec<Self> {
        let others = ["redis-6.2", "redis-7.4", "redis-8.8", "valkey-9.1"]
            .into_iter()
            .filter(|_| std::env::var_os("RDBFS_TEST_SERVERS").is_some());
        [Self::debian()].into_iter().chain(others.map(Self::named)).collect()
    }

    pub fn start(&self) -> Server {
        self.try_load(None, &[]).unwrap()
    }

    #[track_caller]
    pub fn load(&self, dump: &Path) -> Server {
        self.try_load(Some(dump), &[]).unwrap_or_else(|log| panic!("{} refused {}:\n{log}", self.name, dump.display()))
    }

    /// The error is the end of the server's log.
    pub fn try_load(&self, dump: Option<&Path>, settings: &[&str]) -> Result<Server, String> {
        let dir = tempfile::Builder::new().prefix("rdbfs-server-").tempdir().unwrap();
        dump.inspect(|dump| fs::write(dir.path().join("dump.rdb"), fs::read(dump).unwrap()).unwrap());
        let socket = dir.path().join("socket");
        let mut command = Command::new(&self.program);
        command
            .args(["--port", "0", "--save", "", "--logfile", "log", "--unixsocket"])
            .arg(&socket)
            .current_dir(dir.path());
        if self.name.as_str() >= "redis-6" {
            command.args(["--sanitize-dump-payload", "yes"]);
        }
        let mut child = command.args(settings).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let deadline = Instant::now() + Duration::from_secs(60);
        while child.try_wait().unwrap().is_none() && Instant::now() < deadline {
            if let Ok(stream) = UnixStream::connect(&socket) {
                stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
                let mut client = Client(BufReader::new(stream));
                if client.try_call(&[b"DBSIZE"]).is_ok_and(|reply| matches!(reply, Reply::Integer(_))) {
                    return Ok(Server { client, child, socket, dir });
                }
            }
            std::thread::sleep(Duration::from_millis(2));
        }
        let _ = child.kill().and_then(|()| child.wait());
        let log = fs::read(dir.path().join("log")).unwrap_or_default();
        Err(String::from_utf8_lossy(&log[..log.len().min(3000)]).into())
    }

    /// Has this server write the dump, edits it with the shell command `edit` in `m/db0`, and expects what the server
    /// has after `commands`.
    #[track_caller]
    pub fn judge(&self, setup: &str, options: &str, edit: &str, commands: &str) -> Sandbox {
        let (sandbox, mut server) = (Sandbox::new(), self.start());
        server.run(setup).save_to(&sandbox.path("dump.rdb"));
        sandbox.run_file(&project("tests/support/judge.sh"), &[options, edit]);
        described::assert_same(&self.load(&sandbox.path("dump.rdb")).data(), &server.run(commands).data(), &self.name);
        sandbox
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Reply {
    Nil,
    Error(String),
    Integer(i64),
    Bytes(Vec<u8>),
    List(Vec<Reply>),
}

impl Reply {
    #[track_caller]
    pub fn bytes(&self) -> Vec<u8> {
        match self {
            Self::Bytes(bytes) => bytes.clone(),
            Self::Integer(n) => n.to_string().into_bytes(),
            other => panic!("expected a string, got {other:?}"),
        }
    }

    #[track_caller]
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes()).into()
    }

    #[track_caller]
    pub fn list(self) -> Vec<Reply> {
        if let Self::List(items) = self { items } else { panic!("expected a list, got {self:?}") }
    }
}

struct Client(BufReader<UnixStream>);

impl Client {
    fn try_call(&mut self, words: &[&[u8]]) -> std::io::Result<Reply> {
        let mut request = format!("*{}\r\n", words.len()).into_bytes();
        words
            .iter()
            .for_each(|word| request.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat()));
        self.0.get_mut().write_all(&request)?;
        self.reply()
    }

    fn reply(&mut self) -> std::io::Result<Reply> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line)?;
        let line = String::from_utf8_lossy(&line);
        let (kind, rest) = line.trim_end().split_at_checked(1).ok_or(std::io::ErrorKind::UnexpectedEof)?;
        Ok(match (kind, rest.parse::<i64>()) {
            ("-", _) => Reply::Error(rest.into()),
            ("$" | "*", Ok(-1)) => Reply::Nil,
            (":", Ok(n)) => Reply::Integer(n),
            ("*", Ok(count)) => Reply::List((0..count).map(|_| self.reply()).collect::<Result<_, _>>()?),
            ("$", Ok(len)) => {
                let mut bytes = vec![0; len as usize + 2];
                self.0.read_exact(&mut bytes)?;
                bytes.truncate(len as usize);
                Reply::Bytes(bytes)
            }
            _ => Reply::Bytes(rest.into()),
        })
    }
}

pub struct Server {
    client: Client,
    child: Child,
    pub socket: PathBuf,
    dir: tempfile::TempDir,
}

impl Server {
    pub fn call(&mut self, words: &[&[u8]]) -> Reply {
        self.try_call(words).expect("the server has crashed")
    }

    pub fn try_call(&mut self, words: &[&[u8]]) -> std::io::Result<Reply> {
        self.client.try_call(words)
    }

    /// One command, as it is typed at `redis-cli`.
    pub fn ask(&mut self, line: &str) -> Reply {
        write!(self.client.0.get_mut(), "{line}\r\n")
            .and_then(|()| self.client.reply())
            .unwrap_or_else(|error| panic!("the server has crashed on {line:.200}: {error}"))
    }

    /// A command per line; none may fail.
    #[track_caller]
    pub fn run(&mut self, lines: &str) -> &mut Self {
        for line in lines.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let reply = self.ask(line);
            assert!(!matches!(reply, Reply::Error(_)), "{line}: {reply:?}");
        }
        self
    }

    pub fn save_to(&mut self, path: &Path) {
        self.run("SAVE");
        fs::copy(self.dir.path().join("dump.rdb"), path).unwrap();
    }

    pub fn data(&mut self) -> Data {
        described::of_server(self)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
    }
}
