use prost_reflect::prost::Message;
use prost_reflect::prost_types::FileDescriptorProto;

use super::*;
use crate::flow::Role;

const MONEY: &[u8] = b"syntax = 'proto3'; package common; message Money { int32 units = 1; }";
const SHOP: &[u8] = b"syntax = 'proto3'; package shop;
import 'common/money.proto';
import 'google/rpc/status.proto';
service Till { rpc Pay(common.Money) returns (stream google.rpc.Status); }";

fn paths(schemas: &Schemas) -> Vec<String> {
    schemas.of(SERVER).methods().iter().map(Method::path).collect()
}

fn descriptor(name: &str, source: &[u8]) -> FileDescriptorProto {
    let file = protox::file::File::from_source(name, str::from_utf8(source).unwrap()).unwrap();
    FileDescriptorProto { source_code_info: None, ..file.into() }
}

fn reflected(file: &[u8]) -> Vec<u8> {
    delimited(4, &delimited(1, file))
}

#[test]
fn imports_are_found_in_the_usual_layouts() {
    for (money, paths_given, roots) in [
        ("api/common/money.proto", &["api/shop/v1/shop.proto"][..], &[][..]),
        ("api/common/money.proto", &[""], &[]),
        ("vendor/x/common/money.proto", &[""], &[]),
        ("api/shop/v1/money.proto", &["api/shop/v1/shop.proto"], &[]),
        ("vendor/common/money.proto", &["api"], &["vendor"]),
    ] {
        let files = [("api/shop/v1/shop.proto", SHOP), (money, MONEY)];
        let loaded = load(&files, paths_given, roots).unwrap();
        assert_eq!(loaded.warnings, [""; 0]);
        assert_eq!(paths(&loaded.schemas), ["/shop.Till/Pay"]);
        let method = loaded.schemas.of(SERVER).method(b"/twirp/shop.Till/Pay?x=/").unwrap();
        assert_eq!(method.sent_by(Role::Client).name(), "common.Money");
        assert_eq!(method.sent_by(Role::Server).name(), "google.rpc.Status");
        assert!(method.is_streamed_by(Role::Server) && !method.is_streamed_by(Role::Client));
    }
}

#[test]
fn an_import_may_be_relative_to_its_file() {
    for (import, money) in [("./m.proto", "a/b/m.proto"), ("../c/m.proto", "a/c/m.proto")] {
        let shop = String::from_utf8_lossy(SHOP).replace("common/money.proto", import);
        let files = [("a/b/shop.proto", shop.as_bytes()), (money, MONEY)];
        let loaded = load(&files, &["a/b/shop.proto"], &[]).unwrap();
        assert_eq!(
            (paths(&loaded.schemas), loaded.warnings),
            (vec!["/shop.Till/Pay".into()], vec![])
        );
    }
}

#[test]
fn a_mistake_names_its_file_and_line() {
    let error = |source: &[u8]| load(&[("d/a.proto", source)], &["d/a.proto"], &[]).unwrap_err();
    for (source, start) in [
        (&b"syntax = 'proto3';\r\nmessage A { int32 a 1; }"[..], "d/a.proto:2:"),
        (b"syntax = 'proto3';\n\nmessage A { B b = 1; }", "d/a.proto:3: name 'B'"),
        (SHOP, "d/a.proto:2: cannot find the import \"common/money.proto\" in d or"),
        (b"import \"/b.proto\";", "d/a.proto:1:8: invalid import path"),
        (b"// New.\nedition = \"2023\";", "d/a.proto:2: editions are read only"),
    ] {
        assert!(error(source).starts_with(start), "{}", error(source));
    }
}

#[test]
fn in_a_folder_a_broken_file_is_a_warning() {
    let annotated = [b"\xef\xbb\xbf", SHOP, b"// \xe9\rimport 'google/api/http.proto';"].concat();
    let files =
        [("a.proto", &b"message {"[..]), ("common/money.proto", MONEY), ("s.proto", &annotated)];
    let Loaded { schemas, warnings } = load(&files, &[""], &[]).unwrap();
    assert_eq!(paths(&schemas), ["/shop.Till/Pay"]);
    let [broken, unneeded] = &warnings[..] else { panic!("{warnings:?}") };
    assert!(broken.starts_with("a.proto:1:") && unneeded.ends_with("no field needs it"));
    assert!(load(&files[..1], &[""], &[]).is_err());
}

#[test]
fn a_descriptor_set_may_be_in_any_order_and_of_an_edition() {
    let money = descriptor("common/money.proto", MONEY);
    let money = FileDescriptorProto { syntax: Some("editions".into()), ..money };
    let set =
        [descriptor("s.proto", SHOP), money].map(|it| delimited(1, &it.encode_to_vec())).concat();
    assert_eq!(paths(&load(&[("x", &set)], &["x"], &[]).unwrap().schemas), ["/shop.Till/Pay"]);
    let error = load(&[("x", &set[..set.len() - 1])], &["x"], &[]).unwrap_err();
    assert_eq!(error, "x is neither a .proto file nor a whole descriptor set");
}

#[test]
fn reflection_serves_its_own_server_once_the_imports_have_come() {
    let schemas = Schemas::default();
    let shop = reflected(&descriptor("s.proto", SHOP).encode_to_vec());
    assert!(schemas.learn(SERVER, &shop) && !schemas.learn(SERVER, &shop));
    assert!(paths(&schemas).is_empty());
    assert!(schemas.warnings()[0].contains("cannot be used, s.proto: "));
    schemas.learn(SERVER, &reflected(&descriptor("common/money.proto", MONEY).encode_to_vec()));
    assert!(schemas.warnings().is_empty());
    assert_eq!(paths(&schemas), ["/shop.Till/Pay"]);
    assert!(schemas.of(SocketAddr::new(SERVER.ip(), 2)).method(b"/shop.Till/Pay").is_none());
    for version in ["v1", "v1alpha"] {
        let path = format!("/grpc.reflection.{version}.ServerReflection/ServerReflectionInfo");
        assert!(is_reflection(path.as_bytes()));
        let method = Schema::default().method(path.as_bytes()).unwrap();
        assert_eq!(method.sent_by(Role::Server).fits(&shop), Some(true));
    }
}

#[test]
fn public_imports_pass_types_on_through_any_number_of_files() {
    let passing = |import| format!("syntax = 'proto3'; import public '{import}';");
    let (outer, inner) = (passing("inner.proto"), passing("real.proto"));
    let mut files = [
        ("shop.proto", SHOP),
        ("common/money.proto", outer.as_bytes()),
        ("inner.proto", inner.as_bytes()),
        ("real.proto", MONEY),
    ];
    assert_eq!(paths(&load(&files, &["shop.proto"], &[]).unwrap().schemas), ["/shop.Till/Pay"]);
    files[2].1 = b"syntax = 'proto3'; import 'real.proto';";
    assert!(load(&files, &["shop.proto"], &[]).is_err());
}

#[test]
fn declarations_are_limited_but_comments_and_strings_are_not() {
    let read = |text: &str| load(&[("a.proto", text.as_bytes())], &["a.proto"], &[]).map(drop);
    let many = ";".repeat(crate::limits::PROTOBUF_FIELDS + 1);
    assert_eq!(read(&many).unwrap_err(), "a.proto passes the limit of 200,000 declarations");
    assert_eq!(read(&format!("// {many}\n/* {many} */ option go_package = '\\'{many}';")), Ok(()));
}

#[test]
fn a_reflected_file_counts_for_what_linking_it_takes() {
    let types = delimited(4, &delimited(1, b"M"));
    let file = |package: &[u8], count| {
        reflected(&[delimited(1, b"a.proto"), delimited(2, package), types.repeat(count)].concat())
    };
    let schemas = Schemas::default();
    assert!(!schemas.learn(SERVER, &file(b"p", 100_000)));
    assert!(!schemas.learn(SERVER, &file(&[b'p'; 10_000], 100)));
    let comments = delimited(9, &delimited(1, b"").repeat(100_000));
    assert!(schemas.learn(SERVER, &reflected(&[delimited(1, b"a.proto"), comments].concat())));
}
