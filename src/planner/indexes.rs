//! A relation's `lsh` indexes, and which distances they serve.

use crate::index::clauses::formula::Distance;
use crate::index::clauses::nodes::members;
use crate::index::clauses::symbols::Role;
use crate::types::Kind;
use pgrx::pg_sys::{self, Datum, IndexOptInfo, InvalidOid, Node, Oid};
use pgrx::pg_sys::{
    FuncExpr, NodeTag, RelOptInfo, RelabelType, SysCacheIdentifier as Cache, TargetEntry,
};
use std::ffi::CStr;

pub struct Indexes {
    pub all: Vec<*mut IndexOptInfo>,
    /// That of pg_lsh's objects.
    schema: Oid,
}

/// An index column that serves a distance.
pub struct Served {
    pub family: Oid,
    pub key_type: Oid,
    /// The distance operator.
    pub operator: Oid,
    pub key: *mut Node,
    pub centre: *mut Node,
}

impl Served {
    /// Whether `call`, of `distance`'s operands, is the class's `operator` on the column itself.
    /// The planner matches such a call with no help.
    pub unsafe fn is_as_written(
        &self,
        call: *mut Node,
        operator: Oid,
        distance: &Distance,
    ) -> bool {
        // SAFETY: the tag gives the node's type.
        unsafe {
            pgrx::is_a(call, NodeTag::T_OpExpr)
                && (*call.cast::<pg_sys::OpExpr>()).opno == operator
                && distance.operands.contains(&self.key)
        }
    }
}

impl Indexes {
    pub unsafe fn of(rel: *mut RelOptInfo) -> Option<Self> {
        // SAFETY: catalog look-ups with keys of the right types; the tuple is read, then released.
        unsafe {
            let method = pg_sys::get_am_oid(c"lsh".as_ptr(), true);
            let mut all = members::<IndexOptInfo>((*rel).indexlist);
            all.retain(|index| method != InvalidOid && (**index).relam == method);
            all.first()?;

            // The extension's objects are in the schema of its access method's handler.
            let tuple = pg_sys::SearchSysCache1(Cache::AMOID as i32, method.into()).as_mut()?;
            let handler =
                (*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_am>(tuple)).amhandler;
            pg_sys::ReleaseSysCache(tuple);
            Some(Self { all, schema: pg_sys::get_func_namespace(handler) })
        }
    }

    /// One of pg_lsh's functions, unless the extension's SQL is too old to have it.
    pub fn function(&self, name: &CStr, arguments: &[Oid], role: Role) -> Option<Oid> {
        // SAFETY: the cache has these keys.
        let function = unsafe {
            let types = pg_sys::buildoidvector(arguments.as_ptr(), arguments.len() as i32);
            find(Cache::PROCNAMEARGSNSP, [name.as_ptr().into(), types.into(), self.schema.into()])
        };
        (Role::of(function)? == role).then_some(function)
    }

    pub fn type_named(&self, name: &CStr) -> Oid {
        // SAFETY: the cache has these keys.
        unsafe { find(Cache::TYPENAMENSP, [name.as_ptr().into(), self.schema.into(), 0.into()]) }
    }

    /// A column that is one operand of the distance, and whose class measures it.
    pub unsafe fn serving(&self, distance: &Distance) -> Option<Served> {
        let [a, b] = distance.operands;
        let sides = || [(a, b), (b, a)].into_iter();
        // SAFETY: the operands are expressions.
        unsafe {
            let direct = sides().find_map(|(key, centre)| self.column(distance, key, centre));
            direct
                .or_else(|| sides().find_map(|(key, centre)| self.same_bits(distance, key, centre)))
        }
    }

    /// A column that holds the same `bit` value as `key`, where either may be cast to `bitstring`.
    /// Which of the two a query compares depends on whether pgvector is installed.
    unsafe fn same_bits(
        &self,
        distance: &Distance,
        key: *mut Node,
        centre: *mut Node,
    ) -> Option<Served> {
        // SAFETY: the key is an expression, and an index lists its columns as target entries.
        unsafe {
            let bits = under_bit_casts(key);
            (Kind::of(pg_sys::exprType(bits)) == Some(Kind::Bit)).then_some(())?;
            let entries = self.all.iter().flat_map(|&i| members::<TargetEntry>((*i).indextlist));
            let mut columns = entries.map(|entry| (*entry).expr.cast::<Node>());
            columns.find_map(|column| {
                pg_sys::equal(under_bit_casts(column).cast(), bits.cast()).then_some(())?;
                self.column(distance, pg_sys::copyObjectImpl(column.cast()).cast(), centre)
            })
        }
    }

    unsafe fn column(
        &self,
        distance: &Distance,
        key: *mut Node,
        centre: *mut Node,
    ) -> Option<Served> {
        // SAFETY: an index has a family and an input type for each key column.
        unsafe {
            let columns =
                |&index: &*mut IndexOptInfo| (0..(*index).nkeycolumns).map(move |c| (index, c));
            self.all.iter().flat_map(columns).find_map(|(index, column)| {
                pg_sys::match_index_to_operand(key, column, index).then_some(())?;
                let family = *(*index).opfamily.add(column as usize);
                let key_type = *(*index).opcintype.add(column as usize);
                let operator =
                    pg_sys::get_opfamily_member(family, key_type, key_type, distance.metric as i16);
                // A cast that changes no bytes still matches, but leads to a function that rounds
                // in its own way.
                let is_same_function = Kind::of(pg_sys::exprType(key)) == Kind::of(key_type);
                let measures = operator != InvalidOid
                    && Role::of(pg_sys::get_opcode(operator)).is_some()
                    && is_same_function;
                measures.then_some(Served { family, key_type, operator, key, centre })
            })
        }
    }
}

/// The expression without the casts from `bit` to `bit varying` and `bitstring(n)`.
unsafe fn under_bit_casts(mut node: *mut Node) -> *mut Node {
    // SAFETY: the tag gives the node's type, and a cast has an argument.
    unsafe {
        loop {
            node = match (*node).type_ {
                NodeTag::T_RelabelType => (*node.cast::<RelabelType>()).arg.cast(),
                NodeTag::T_FuncExpr => {
                    let call = &*node.cast::<FuncExpr>();
                    match Role::of(call.funcid) {
                        Some(Role::BitstringFromBit | Role::BitstringFit) => {
                            pg_sys::list_nth(call.args, 0).cast()
                        }
                        _ => return node,
                    }
                }
                _ => return node,
            }
        }
    }
}

/// The `oid` column, which comes first, of the catalog row with these keys.
unsafe fn find(cache: Cache::Type, keys: [Datum; 3]) -> Oid {
    // SAFETY: the caller gives the keys that the cache has.
    unsafe { pg_sys::GetSysCacheOid(cache as i32, 1, keys[0], keys[1], keys[2], 0.into()) }
}
