//! The Unix socket of `spinfix ctl`.

use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::fd::AsRawFd;
use std::os::unix::fs::{DirBuilderExt, FileTypeExt, MetadataExt};
use std::os::unix::net::UnixStream;
use std::path::{self, Path, PathBuf};

use socket2::{Domain, SockAddr, Socket, Type};

use super::commands::CtlHandler;
use super::{Service, read_request, send, syscalls};
use crate::control::Control;
use crate::sys::affinity::SpareCores;
use crate::types::error::Error;

/// The listening control socket. Dropping it removes the socket's file.
pub(crate) struct ControlSocket {
    path: PathBuf,
    inode: u64,
    _service: Service,
}

impl ControlSocket {
    /// A reload reads `config_file`, unless the request names another file.
    pub(crate) fn open(
        path: &Path,
        control: Control,
        config_file: Option<PathBuf>,
        spare: &SpareCores,
    ) -> Result<Self, Error> {
        let unusable = |cause| {
            Error::Setup(format!(
                "cannot open the control socket {}: {cause}; set ControlSocket to another path",
                path.display()
            ))
        };
        let listener = bind(path).map_err(unusable)?;
        let inode = fs::metadata(path).map_err(unusable)?.ino();
        // The process may change its working directory later.
        let path = path::absolute(path).map_err(unusable)?;
        tracing::info!("the control socket is {}", path.display());
        let handler = CtlHandler::new(control, config_file);
        let answer = move |client: &Socket| {
            if !syscalls::is_from_owner(client)? {
                return Ok(());
            }
            let request = read_request(client, |bytes| bytes.contains(&b'\n'))?;
            handler.answer(request.lines().next().unwrap_or_default(), |text| send(client, text))
        };
        Ok(Self { path, inode, _service: Service::start("spinfix-ctl", listener, spare, answer)? })
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        if fs::metadata(&self.path).is_ok_and(|file| file.ino() == self.inode) {
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn bind(path: &Path) -> io::Result<Socket> {
    let path = &path::absolute(path)?;
    let (folder, name) = path.parent().zip(path.file_name()).ok_or(ErrorKind::InvalidFilename)?;
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    // A socket address is limited to about 100 bytes, so a long path goes through the folder's descriptor.
    let folder = File::open(folder)?;
    let shortcut = Path::new("/proc/self/fd").join(folder.as_raw_fd().to_string()).join(name);
    let path = if SockAddr::unix(path).is_ok() { path } else { &shortcut };
    match fs::symlink_metadata(path) {
        Ok(file) if !file.file_type().is_socket() => {
            return Err(io::Error::other("another kind of file is there"));
        }
        Ok(_) => match UnixStream::connect(path) {
            // A gateway that was killed left the file.
            Err(error) if error.kind() == ErrorKind::ConnectionRefused => fs::remove_file(path)?,
            Err(error) => return Err(error),
            Ok(_) => return Err(io::Error::other("another gateway listens there")),
        },
        Err(_) => {}
    }
    let listener = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    // Before the bind, so that other users never get a chance to connect.
    syscalls::make_private(&listener)?;
    listener.bind(&SockAddr::unix(path)?)?;
    listener.listen(super::MAX_CLIENTS as i32)?;
    Ok(listener)
}
