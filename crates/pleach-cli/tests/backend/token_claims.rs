//! Tokens as other backends make them.

use std::time::{Duration, SystemTime};

use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};

use crate::support::*;

const KEY: &str = "a secret for these tests";

fn secret() -> Secret {
    Secret::new(KEY).unwrap()
}

fn now() -> u64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs()
}

fn signed_with(header: &Header, claims: &Json) -> String {
    jsonwebtoken::encode(header, claims, &EncodingKey::from_secret(KEY.as_bytes()).unwrap())
        .unwrap()
}

const FAR_FUTURE: u64 = 9_000_000_000;

/// A token to read `board`, with `changes` to its claims.
fn token(changes: Json) -> String {
    let mut claims = json!({ "docs": ["board"], "access": "read", "exp": FAR_FUTURE });
    claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    signed_with(&Header::default(), &claims)
}

fn grant() -> Grant {
    let expiry = SystemTime::UNIX_EPOCH + Duration::from_secs(FAR_FUTURE);
    Grant::new(Access::Read).document("board").expires_at(expiry)
}

#[test]
fn ordinary_claims_are_accepted() {
    for (changes, expected) in [
        (json!({ "sub": 42 }), grant().subject("42")),
        (json!({ "sub": u64::MAX }), grant().subject(u64::MAX.to_string())),
        (json!({ "sub": -1 }), grant().subject("-1")),
        (json!({ "sub": "ada" }), grant().subject("ada")),
        (json!({ "prefixes": null, "sub": null, "nbf": null, "aud": null }), grant()),
        (json!({ "aud": [] }), grant()),
        (json!({ "nbf": now() + 30, "iat": now() + 30 }), grant()),
        (json!({ "nbf": now() as f64 + 0.5, "exp": FAR_FUTURE as f64 }), grant()),
        (json!({ "iss": 7, "jti": {}, "roles": ["admin"] }), grant()),
    ] {
        assert_eq!(secret().verify(&token(changes.clone())), Ok(expected), "{changes}");
    }
    let by_prefix = secret().verify(&token(json!({ "docs": null, "prefixes": ["a/"] }))).unwrap();
    assert!(by_prefix.covers("a/b") && !by_prefix.covers("board"));
}

#[test]
fn other_claims_may_hold_what_rust_cannot() {
    let sign = |extra: &str| {
        let claims = format!(r#"{{"docs":["board"],"access":"read","exp":{FAR_FUTURE},{extra}}}"#);
        let claims = serde_json::value::RawValue::from_string(claims).unwrap();
        let key = EncodingKey::from_secret(KEY.as_bytes()).unwrap();
        jsonwebtoken::encode(&Header::default(), &claims, &key).unwrap()
    };
    assert_eq!(secret().verify(&sign(r#""name":"\ud83d","size":1e999"#)), Ok(grant()));
    let reason = secret().verify(&sign(r#""sub":"\ud83d""#)).unwrap_err().to_string();
    assert!(reason.contains("sub must be"), "{reason}");
}

#[test]
fn a_refusal_names_the_claim() {
    for (changes, cause) in [
        (json!({ "exp": now() - 1 }), "has expired"),
        (json!({ "exp": -1e300 }), "has expired"),
        (json!({ "nbf": now() + 3600 }), "not valid yet"),
        (json!({ "exp": null }), "exp must be a number"),
        (json!({ "nbf": "soon" }), "nbf must be a number"),
        (json!({ "access": "admin" }), "access must be"),
        // Read as a list of one, it would cover every document.
        (json!({ "prefixes": "" }), "prefixes must be a list"),
        // Two users' numbers could round to one.
        (json!({ "sub": 1e30 }), "sub must be a string or an integer"),
        (json!({ "aud": 7 }), "aud must be"),
    ] {
        let reason = secret().verify(&token(changes)).unwrap_err().to_string();
        assert!(reason.contains(cause), "{reason}");
    }
}

#[test]
fn only_a_whole_hs256_signature_is_accepted() {
    let good = token(json!({}));
    let parts: Vec<_> = good.split('.').collect();
    let raised = token(json!({ "access": "write" }));
    let claims = json!({ "access": "read", "exp": FAR_FUTURE });
    let critical = Header { crit: Some(vec!["exp".into()]), ..Header::default() };
    // `{"alg":"none"}`
    let unsigned = format!("eyJhbGciOiJub25lIn0.{}", parts[1]);
    let key = EncodingKey::from_secret(KEY.as_bytes()).unwrap();
    let mislabelled =
        jsonwebtoken::crypto::sign(unsigned.as_bytes(), &key, Algorithm::HS256).unwrap();
    for bad in [
        format!("{}.{}", raised.rsplit_once('.').unwrap().0, parts[2]),
        format!("{}.{}.", parts[0], parts[1]),
        format!("{}.{}.{}", parts[0], parts[1], &parts[2][..20]),
        format!("{unsigned}."),
        format!("{unsigned}.{mislabelled}"),
        signed_with(&Header::new(Algorithm::HS512), &claims),
        signed_with(&critical, &claims),
        "..".into(),
    ] {
        assert_eq!(
            secret().verify(&bad).unwrap_err().to_string(),
            "the token is not valid",
            "{bad}"
        );
    }
}

#[test]
fn another_library_reads_our_tokens() -> Outcome {
    let token = secret().audience("sync").sign(&grant().subject("ada"))?;
    let mut validation = Validation::new(Algorithm::HS256);
    validation.set_audience(&["sync"]);
    let key = DecodingKey::from_secret(KEY.as_bytes())?;
    assert_eq!(
        jsonwebtoken::decode::<Json>(token, &key, &validation)?.claims,
        json!({ "docs": ["board"], "access": "read", "exp": FAR_FUTURE, "sub": "ada", "aud": ["sync"] })
    );
    Ok(())
}

#[test]
fn the_server_accepts_its_audiences_and_names_any_other() {
    block_on(async {
        let folder = tempfile::tempdir()?;
        std::fs::write(folder.path().join("secret"), KEY)?;
        let command = |line: &str| {
            let mut command = pleach();
            command.current_dir(&folder).args(line.split(' ')).args(["--secret-file", "secret"]);
            command
        };
        let served =
            Served::start(&mut command("serve --listen 127.0.0.1:0 --audience a --audience b"));
        let status = |token: &str| get(&served.address, &format!("/docs?token={token}")).0;
        for (audience, expected) in [
            (json!("a"), 200),
            (json!(["other", "b"]), 200),
            (json!(null), 200),
            (json!("A"), 401),
            (json!(["other"]), 401),
        ] {
            assert_eq!(status(&token(json!({ "aud": audience }))), expected, "{audience}");
        }
        for (audience, expected) in [("b", 200), ("c", 401)] {
            let line = format!("token --doc board --access read --ttl 600 --audience {audience}");
            assert_eq!(status(str::from_utf8(&command(&line).output()?.stdout)?.trim()), expected);
        }

        let foreign = token(json!({ "aud": "billing" }));
        let reason = r#"the server has no --audience that the token's aud names: ["billing"]"#;
        assert_eq!(secret().verify(&foreign).unwrap_err().to_string(), reason);
        for engine in [Engine::Yjs, Engine::Loro] {
            let client = client::<Board>(&served.address, engine, "board").token(&foreign);
            assert_eq!(refusal(&client.open().await?).await, reason);
        }
        Ok(())
    });
}
