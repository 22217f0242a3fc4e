//! Replacing `Self` in a field's type with the model's name. The type is repeated in the views'
//! `impl` blocks, where `Self` would mean the view.

use proc_macro2::{Group, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::{Data, DeriveInput, Field};

pub fn replace_in_fields(input: &mut DeriveInput) {
    let name = &input.ident;
    let (_, arguments, _) = input.generics.split_for_impl();
    let model = quote!(#name #arguments);
    let fields: Vec<&mut Field> = match &mut input.data {
        Data::Struct(data) => data.fields.iter_mut().collect(),
        Data::Enum(data) => {
            data.variants.iter_mut().flat_map(|variant| &mut variant.fields).collect()
        }
        Data::Union(_) => Vec::new(),
    };
    for field in fields {
        if let Ok(ty) = syn::parse2(replace(field.ty.to_token_stream(), &model)) {
            field.ty = ty;
        }
    }
}

fn replace(tokens: TokenStream, model: &TokenStream) -> TokenStream {
    let replace_token = |token| match token {
        TokenTree::Ident(name) if name == "Self" => model.clone(),
        TokenTree::Group(old) => {
            let mut new = Group::new(old.delimiter(), replace(old.stream(), model));
            new.set_span(old.span());
            new.into_token_stream()
        }
        other => other.into(),
    };
    tokens.into_iter().flat_map(replace_token).collect()
}
