//! Windows' service manager.

use std::ffi::OsString;
use std::io;
use std::sync::OnceLock;
use std::time::{Duration, Instant};

use tokio::sync::Notify;
use windows_service::service::{
    Service, ServiceAccess, ServiceControl, ServiceControlAccept, ServiceErrorControl,
    ServiceExitCode, ServiceInfo, ServiceStartType, ServiceState, ServiceStatus, ServiceType,
};
use windows_service::service_control_handler::{
    self, ServiceControlHandlerResult, ServiceStatusHandle,
};
use windows_service::service_dispatcher;
use windows_service::service_manager::{ServiceManager, ServiceManagerAccess};

use super::Request;
use super::windows::LAST_SECONDS;

/// How long a start or a stop may take.
const PATIENCE: Duration = Duration::from_secs(60);

/// Runs the proxy, calls its argument once that listens, and tells whether all went well.
type Work = Box<dyn Fn(&dyn Fn()) -> bool + Send + Sync>;

static WORK: OnceLock<(String, Work)> = OnceLock::new();
static STATUS: OnceLock<ServiceStatusHandle> = OnceLock::new();
static STOP: Notify = Notify::const_new();
static SHUTDOWN: Notify = Notify::const_new();
static RELOAD: Notify = Notify::const_new();

/// Adds a service that runs this program with `arguments` at every boot, and starts it. Gives
/// whether it came up; one that did not is removed again.
pub fn install(name: &str, arguments: Vec<OsString>) -> io::Result<bool> {
    let access = ServiceManagerAccess::CONNECT | ServiceManagerAccess::CREATE_SERVICE;
    let info = ServiceInfo {
        name: name.into(),
        display_name: name.into(),
        service_type: ServiceType::OWN_PROCESS,
        start_type: ServiceStartType::AutoStart,
        error_control: ServiceErrorControl::Normal,
        executable_path: std::env::current_exe()?,
        launch_arguments: arguments,
        dependencies: Vec::new(),
        account_name: Some(ACCOUNT.into()),
        account_password: None,
    };
    let service = ServiceManager::local_computer(None::<&str>, access)
        .and_then(|manager| manager.create_service(&info, ServiceAccess::all()))
        .map_err(cause)?;
    let _ = service.set_description(env!("CARGO_PKG_DESCRIPTION"));
    let started = start(&service);
    let state = started.and_then(|()| settled(&service));
    if !matches!(state, Ok(ServiceState::Running)) {
        service.delete().map_err(cause)?;
    }
    Ok(state? == ServiceState::Running)
}

/// The service manager starts one service at a time, and refuses the others meanwhile.
fn start(service: &Service) -> io::Result<()> {
    const DATABASE_LOCKED: Option<i32> = Some(1055);
    let first_try = Instant::now();
    loop {
        match service.start::<&str>(&[]).map_err(cause) {
            Err(error)
                if error.raw_os_error() == DATABASE_LOCKED && first_try.elapsed() < PATIENCE =>
            {
                std::thread::sleep(Duration::from_millis(100));
            }
            started => return started,
        }
    }
}

/// It has no more rights than a user.
pub const ACCOUNT: &str = r"NT AUTHORITY\LocalService";

/// Stops the service, which drains, and deletes it.
pub fn remove(name: &str) -> io::Result<()> {
    let access = ServiceAccess::QUERY_STATUS | ServiceAccess::STOP | ServiceAccess::DELETE;
    let service = open(name, access)?;
    if settled(&service)? != ServiceState::Stopped {
        service.stop().map_err(cause)?;
        settled(&service)?;
    }
    service.delete().map_err(cause)
}

pub fn reload(name: &str) -> io::Result<()> {
    let service = open(name, ServiceAccess::USER_DEFINED_CONTROL)?;
    let code = windows_service::service::UserEventCode::from_raw(RELOAD_CODE);
    let sent = service.notify(code.map_err(io::Error::other)?);
    sent.map(drop).map_err(cause)
}

/// The first of the control codes that a service may give a meaning of its own.
const RELOAD_CODE: u32 = 128;

/// For the process that the service manager has started. Returns when the service has stopped.
pub fn serve(name: &str, work: Work) -> io::Result<()> {
    let _ = WORK.set((name.to_owned(), work));
    service_dispatcher::start(name, service_main).map_err(cause)
}

/// Never ready outside a service.
pub(super) async fn next_request() -> Request {
    tokio::select! {
        () = STOP.notified() => Request::Stop(Duration::MAX),
        () = SHUTDOWN.notified() => Request::Stop(LAST_SECONDS),
        () = RELOAD.notified() => Request::Reload,
    }
}

extern "system" fn service_main(_count: u32, _arguments: *mut *mut u16) {
    let Some((name, work)) = WORK.get() else {
        return;
    };
    let Ok(handle) = service_control_handler::register(name, obey) else {
        return;
    };
    let _ = STATUS.set(handle);
    announce(ServiceState::StartPending, true);
    let went_well = work(&|| announce(ServiceState::Running, true));
    announce(ServiceState::Stopped, went_well);
}

fn obey(control: ServiceControl) -> ServiceControlHandlerResult {
    let stop = |request: &Notify| {
        announce(ServiceState::StopPending, true);
        request.notify_one();
    };
    match control {
        ServiceControl::Stop => stop(&STOP),
        ServiceControl::Shutdown => stop(&SHUTDOWN),
        ServiceControl::UserEvent(code) if code.to_raw() == RELOAD_CODE => RELOAD.notify_one(),
        ServiceControl::Interrogate => {}
        _ => return ServiceControlHandlerResult::NotImplemented,
    }
    ServiceControlHandlerResult::NoError
}

fn announce(state: ServiceState, is_well: bool) {
    let is_pending = !matches!(state, ServiceState::Running | ServiceState::Stopped);
    let status = ServiceStatus {
        service_type: ServiceType::OWN_PROCESS,
        current_state: state,
        controls_accepted: match state {
            ServiceState::Running => ServiceControlAccept::STOP | ServiceControlAccept::SHUTDOWN,
            _ => ServiceControlAccept::empty(),
        },
        exit_code: match is_well {
            true => ServiceExitCode::NO_ERROR,
            false => ServiceExitCode::ServiceSpecific(2),
        },
        checkpoint: is_pending.into(),
        wait_hint: PATIENCE * is_pending.into(),
        process_id: None,
    };
    let _ = STATUS.get().map(|it| it.set_service_status(status));
}

fn open(name: &str, access: ServiceAccess) -> io::Result<Service> {
    ServiceManager::local_computer(None::<&str>, ServiceManagerAccess::CONNECT)
        .and_then(|manager| manager.open_service(name, access))
        .map_err(cause)
}

/// The state that follows a start or a stop.
fn settled(service: &Service) -> io::Result<ServiceState> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        match service.query_status().map_err(cause)?.current_state {
            ServiceState::StartPending | ServiceState::StopPending => {}
            state => return Ok(state),
        }
        std::thread::sleep(Duration::from_millis(100));
    }
    Err(io::ErrorKind::TimedOut.into())
}

/// The crate's own message leaves out what Windows said.
fn cause(error: windows_service::Error) -> io::Error {
    match error {
        windows_service::Error::Winapi(error) => error,
        other => io::Error::other(other),
    }
}
