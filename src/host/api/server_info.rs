//! A section of the server's INFO, which the API gives even if the command is disabled.

use crate::host::{Ctx, Db, c_string};
use redis_module::raw::RedisModuleServerInfoData;
use std::ffi::CStr;

pub struct ServerInfo(*mut RedisModuleServerInfoData);

impl ServerInfo {
    pub fn new(section: &CStr) -> Self {
        // SAFETY: the context is valid, and `self` owns the result.
        Self(unsafe { api!(RedisModule_GetServerInfo)(Ctx::detached().raw(), section.as_ptr()) })
    }

    pub fn text(&self, field: &CStr) -> Option<&str> {
        // SAFETY: the text, if there is any, ends with NUL and lives as long as the data.
        unsafe {
            let text = api!(RedisModule_ServerInfoGetFieldC)(self.0, field.as_ptr());
            if text.is_null() {
                return None;
            }
            CStr::from_ptr(text).to_str().ok()
        }
    }

    pub fn number(&self, field: &CStr) -> Option<i64> {
        self.text(field)?.parse().ok()
    }

    /// For a field that is 0 or 1.
    pub fn is_set(&self, field: &CStr) -> bool {
        self.number(field) == Some(1)
    }

    /// From the section `keyspace`, where Redis and Valkey each have a name for it.
    pub fn hashes_with_native_ttls(&self, db: Db) -> i64 {
        let line = c_string(format!("db{db}"));
        self.part(&line, "subexpiry") + self.part(&line, "keys_with_volatile_items")
    }

    /// A count in a field like `calls=3,usec=9`; 0 if there is none.
    pub fn part(&self, field: &CStr, name: &str) -> i64 {
        let mut parts = self.text(field).unwrap_or_default().split(',');
        parts.find_map(|part| part.strip_prefix(name)?.strip_prefix('=')?.parse().ok()).unwrap_or(0)
    }
}

impl Drop for ServerInfo {
    fn drop(&mut self) {
        // SAFETY: `self` owns the data.
        unsafe { api!(RedisModule_FreeServerInfo)(Ctx::detached().raw(), self.0) }
    }
}
