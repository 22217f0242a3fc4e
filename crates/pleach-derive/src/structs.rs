//! `#[derive(Model)]` on a struct.

use darling::ast::{Fields, Style};
use proc_macro2::TokenStream;
use quote::quote;
use syn::{Generics, Index, LitStr};

use crate::attributes::{Container, Field, forbid};
use crate::behaviour;
use crate::model_impl::{ModelImpl, marker, read_as_value};
use crate::record::{Record, model_check};
use crate::views::Views;

pub fn expand(container: &Container, fields: &Fields<Field>) -> darling::Result<TokenStream> {
    forbid(container.union_spans(), "a struct")?;
    let generics = container.bounded_generics()?;
    if fields.style == Style::Tuple && !fields.is_empty() {
        return tuple_struct(container, &fields.fields, &generics);
    }

    let record = Record::new(&fields.fields, container.rename_all.as_ref())?;
    let views = Views::new(container, None, &generics);
    let declarations = views.declare(views.accessors(&record, None));
    let description = record.describe(
        container.name.as_ref(),
        container.ref_name.as_ref(),
        model_check(container.check.as_ref()),
        behaviour::describe(&views, Some(container)),
    );
    let encode = record.encode(&quote!(Self), 0);
    let decode = record.decode(&quote!(Self));
    let model = ModelImpl {
        view_items: views.model_items(),
        form: quote!(::pleach::__private::Form::Record(#description)),
        encode: quote!(match self { #encode }),
        decode: quote!(::std::option::Option::Some(#decode)),
    };
    let mut markers = vec![quote!(::pleach::__private::Flat)];
    if record.id.is_some() {
        markers.push(quote!(::pleach::Identified));
        markers.push(quote!(::pleach::__private::IdentifiedStruct));
    }
    let model = model.expand(container, &generics);
    let markers = markers.iter().map(|name| marker(container, &generics, name));
    Ok(quote!(#declarations #model #(#markers)*))
}

/// Expands a struct or an enum that its `Codec` stores as one plain value.
pub fn expand_with_codec(container: &Container) -> darling::Result<TokenStream> {
    forbid(
        naming_spans(container)
            .into_iter()
            .chain(container.union_spans())
            .chain(container.node_spans()),
        "a type with a codec",
    )?;
    let model = ModelImpl {
        view_items: read_as_value(),
        form: quote!(::pleach::__private::coded_form::<Self>()),
        encode: quote!(::pleach::__private::encode_coded(self)),
        decode: quote!(::pleach::__private::decode_coded(__data).ok()),
    };
    let mut generics = container.generics.clone();
    generics.make_where_clause().predicates.push(syn::parse_quote!(Self: ::pleach::Codec));
    Ok(model.expand(container, &generics))
}

fn naming_spans(
    Container { name, ref_name, rename_all, .. }: &Container,
) -> [Option<proc_macro2::Span>; 3] {
    [
        name.as_ref().map(LitStr::span),
        ref_name.as_ref().map(LitStr::span),
        rename_all.as_ref().map(|case| case.span()),
    ]
}

fn tuple_struct(
    container: &Container,
    fields: &[Field],
    generics: &Generics,
) -> darling::Result<TokenStream> {
    let spans = naming_spans(container).into_iter().chain(container.node_spans());
    forbid(spans.chain(fields.iter().flat_map(Field::attribute_spans)), "a tuple struct")?;

    let types: Vec<_> = fields.iter().map(|field| &field.ty).collect();
    let positions = 0..types.len();
    let members = positions.clone().map(Index::from);
    let model = match types[..] {
        [inner] => ModelImpl {
            view_items: read_as_value(),
            form: quote!(::pleach::__private::Form::Alias(::pleach::__private::Link::to::<#inner>())),
            encode: quote!(<#inner as ::pleach::Model>::__encode(&self.0)),
            decode: quote!(<#inner as ::pleach::Model>::__decode(__data).map(Self)),
        },
        _ => ModelImpl {
            view_items: read_as_value(),
            form: quote!(::pleach::__private::Form::Leaf(::pleach::__private::Leaf::Tuple(
                ::std::vec![#(::pleach::__private::Link::to::<#types>()),*]
            ))),
            encode: quote!(::pleach::__private::encode_tuple([#(<#types as ::pleach::Model>::__encode(&self.#members)),*])),
            decode: quote!(::std::option::Option::Some(Self(#(::pleach::__private::decode_tuple::<#types>(__data, #positions)?),*))),
        },
    };
    Ok(model.expand(container, generics))
}
