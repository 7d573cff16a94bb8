//! What the system's loader knows of the shared libraries in this process.

use crate::host::c_string;
use crate::host::config_file::as_path;
use std::ffi::CStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

/// The path by which this library was loaded. It may be relative.
pub fn own_path() -> Option<PathBuf> {
    // SAFETY: the struct is plain data, and its name is a C string that lasts as long as the library.
    unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let is_found = libc::dladdr(own_path as *const libc::c_void, &mut info) != 0;
        if !is_found || info.dli_fname.is_null() {
            return None;
        }
        Some(as_path(CStr::from_ptr(info.dli_fname).to_bytes()).into())
    }
}

/// It loads nothing.
pub fn is_loaded(path: &Path) -> bool {
    // Opening a pipe could wait for ever.
    if !path.is_file() {
        return false;
    }
    let name = c_string(path.as_os_str().as_bytes());
    // SAFETY: with this flag the loader only counts a reference to a library that it has, which is given back.
    unsafe {
        let handle = libc::dlopen(name.as_ptr(), libc::RTLD_LAZY | libc::RTLD_NOLOAD);
        if !handle.is_null() {
            libc::dlclose(handle);
        }
        !handle.is_null()
    }
}

/// The N of this machine's glibc 2.N. `None` for another C library.
pub fn glibc_minor() -> Option<u32> {
    #[cfg(target_env = "gnu")]
    {
        // SAFETY: it returns a C string that lasts for good.
        let version = unsafe { CStr::from_ptr(libc::gnu_get_libc_version()) };
        version.to_str().ok()?.split('.').nth(1)?.parse().ok()
    }
    #[cfg(not(target_env = "gnu"))]
    None
}
