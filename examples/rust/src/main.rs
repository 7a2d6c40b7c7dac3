//! Loads vectors with binary COPY and searches them, with the `postgres` crate.
//!
//! Run: cargo run -- 'host=/var/run/postgresql user=me dbname=mydb'

use std::error::Error;

use bytes::{Buf, BufMut, BytesMut};
use postgres::binary_copy::BinaryCopyInWriter;
use postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};
use postgres::{Client, NoTls};

type Result<T> = std::result::Result<T, Box<dyn Error + Send + Sync>>;

/// On the wire, big-endian: 16 bits of dimensions, 16 zero bits, then the values.
#[derive(Debug)]
struct LshVec(Vec<f32>);

impl ToSql for LshVec {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull> {
        out.put_u16(self.0.len().try_into()?);
        out.put_u16(0);
        self.0.iter().for_each(|&x| out.put_f32(x));
        Ok(IsNull::No)
    }

    fn accepts(ty: &Type) -> bool {
        ty.name() == "lshvec"
    }

    to_sql_checked!();
}

impl FromSql<'_> for LshVec {
    fn from_sql(_: &Type, mut raw: &[u8]) -> Result<Self> {
        let dimensions = raw.try_get_u16()?;
        raw.try_get_u16()?;
        (0..dimensions).map(|_| Ok(raw.try_get_f32()?)).collect::<Result<_>>().map(Self)
    }

    fn accepts(ty: &Type) -> bool {
        ty.name() == "lshvec"
    }
}

fn embedding(id: i64) -> LshVec {
    LshVec((1..=32).map(|i| ((id + 1) as f64 * f64::from(i).powf(1.5)).sin() as f32).collect())
}

fn main() -> Result<()> {
    let conninfo = std::env::args().nth(1).ok_or("give a connection string")?;
    let mut db = Client::connect(&conninfo, NoTls)?;
    db.batch_execute(
        "CREATE EXTENSION IF NOT EXISTS pg_lsh;
         CREATE TABLE items (id bigint PRIMARY KEY, v lshvec(32))",
    )?;

    // The type's OID differs between databases, so the server is asked for it.
    let lshvec = db.prepare("SELECT $1::lshvec")?.params()[0].clone();
    let sink = db.copy_in("COPY items FROM STDIN (FORMAT binary)")?;
    let mut copy = BinaryCopyInWriter::new(sink, &[Type::INT8, lshvec]);
    for id in 0..5_000_i64 {
        copy.write(&[&id, &embedding(id)])?;
    }
    copy.finish()?;
    db.batch_execute("CREATE INDEX ON items USING lsh (v lshvec_cosine_ops)")?;

    db.batch_execute("SET lsh.recall = 0.99")?;
    for row in db.query("SELECT id, v FROM items ORDER BY v <=> $1 LIMIT 5", &[&embedding(0)])? {
        println!("{} {:?}", row.get::<_, i64>("id"), row.get::<_, LshVec>("v").0);
    }
    Ok(())
}
