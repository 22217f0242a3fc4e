//! Named fields, of a struct or of a variant.

use darling::util::SpannedValue;
use proc_macro2::TokenStream;
use quote::{ToTokens, format_ident, quote, quote_spanned};
use syn::spanned::Spanned;
use syn::{Ident, LitStr, Path};

use crate::attributes::{
    Case, Fallback, Field, MapForm, ensure_distinct, error_at, forbid, span_of, stored_name,
};

pub struct Record<'a> {
    pub fields: Vec<NamedField<'a>>,
    /// The index of the id among `fields` and then `flattened`.
    pub id: Option<usize>,
    /// The structs whose fields are stored among these.
    pub flattened: Vec<NamedField<'a>>,
    pub locals: Vec<NamedField<'a>>,
}

pub struct NamedField<'a> {
    pub ident: &'a Ident,
    pub key: LitStr,
    pub field: &'a Field,
}

impl<'a> Record<'a> {
    pub fn new(fields: &'a [Field], case: Option<&SpannedValue<Case>>) -> darling::Result<Self> {
        let mut record =
            Self { fields: Vec::new(), id: None, flattened: Vec::new(), locals: Vec::new() };
        for field in fields {
            let Some(ident) = &field.ident else { continue };
            let named =
                NamedField { ident, key: stored_name(ident, field.rename.as_ref(), case), field };
            if field.local.is_present() {
                record.locals.push(named);
            } else if field.flatten.is_present() {
                record.flattened.push(named);
            } else {
                record.fields.push(named);
            }
        }
        record.validate()?;
        record.id = record.find_id()?;
        Ok(record)
    }

    fn validate(&self) -> darling::Result<()> {
        for NamedField { field, .. } in &self.locals {
            let others = [span_of(&field.id), span_of(&field.flatten)];
            forbid(field.stored_spans().into_iter().chain(others), "a local field")?;
        }
        for NamedField { field, .. } in &self.flattened {
            let default = field.default.as_ref().map(SpannedValue::span);
            forbid(field.stored_spans().into_iter().chain([default]), "a flattened field")?;
        }
        ensure_distinct(self.fields.iter().flat_map(NamedField::keys))?;
        for named in &self.fields {
            named.validate()?;
        }
        Ok(())
    }

    fn find_id(&self) -> darling::Result<Option<usize>> {
        let mut id = None;
        for (index, NamedField { field, .. }) in
            self.fields.iter().chain(&self.flattened).enumerate()
        {
            if !field.id.is_present() {
                continue;
            }
            if id.is_some() {
                return Err(error_at(field.id.span(), "a model has one id at most"));
            }
            id = Some(index);
        }
        Ok(id)
    }

    /// The run-time description.
    pub fn describe(
        &self,
        name: Option<&LitStr>,
        ref_name: Option<&LitStr>,
        check: TokenStream,
        behaviours: TokenStream,
    ) -> TokenStream {
        let fields = self.fields.iter().enumerate().map(|(index, named)| named.describe(index));
        let name = optional(name);
        let ref_name = optional(ref_name);
        let id = optional(self.id.filter(|&index| index < self.fields.len()));
        let record = format_ident!("__record");
        let parts = self.flattened.iter().map(|NamedField { field: Field { ty, id, .. }, .. }| {
            let flatten =
                format_ident!("{}", if id.is_present() { "flatten_with_id" } else { "flatten" });
            quote_spanned!(ty.span()=> let #record = ::pleach::__private::#flatten::<#ty>(#record);)
        });
        quote! {{
            let #record = ::pleach::__private::Record {
                name: #name, ref_name: #ref_name, fields: ::std::vec![#(#fields),*], id: #id, check: #check,
                behaviours: #behaviours, parts: ::std::vec::Vec::new(),
            };
            #(#parts)*
            #record
        }}
    }

    /// The pattern that binds the fields, and the expression that encodes those bindings.
    pub fn encode(&self, constructor: &TokenStream, variant: usize) -> TokenStream {
        let idents = self.fields.iter().chain(&self.flattened).map(|named| named.ident);
        let bindings: Vec<_> = (0..self.fields.len() + self.flattened.len())
            .map(|index| format_ident!("__field{index}"))
            .collect();
        let mut encoded =
            self.fields.iter().chain(&self.flattened).zip(&bindings).map(|(named, binding)| {
                let ty = &named.field.ty;
                quote_spanned!(ty.span()=> <#ty as ::pleach::Model>::__encode(#binding))
            });
        let own: Vec<_> = encoded.by_ref().take(self.fields.len()).collect();
        let mut fields = quote!(::std::vec![#(#own),*]);
        for (part, named) in encoded.zip(&self.flattened) {
            let ty = &named.field.ty;
            fields = quote!(::pleach::__private::with_part::<#ty>(#fields, #part)?);
        }
        quote! {
            #constructor { #(#idents: #bindings,)* .. } => ::pleach::__private::encode_model::<Self>(#variant, #fields)
        }
    }

    pub fn decode(&self, constructor: &TokenStream) -> TokenStream {
        let fields = self.fields.iter().map(|NamedField { ident, key, field: Field { ty, .. } }| {
            quote!(#ident: ::pleach::__private::decode_field::<#ty>(__data, #key)?)
        });
        let parts = self.flattened.iter().map(|NamedField { ident, field: Field { ty, .. }, .. }| {
            quote!(#ident: <#ty as ::pleach::Model>::__decode(__data)?)
        });
        let locals = self.locals.iter().map(|named| {
            let ident = named.ident;
            let initial = named.initial();
            quote!(#ident: #initial)
        });
        quote!(#constructor { #(#fields,)* #(#parts,)* #(#locals,)* })
    }

    pub fn is_empty(&self) -> bool {
        self.fields.is_empty() && self.flattened.is_empty() && self.locals.is_empty()
    }
}

impl NamedField<'_> {
    /// What a local field starts as.
    pub fn initial(&self) -> TokenStream {
        match self.field.default.as_deref() {
            Some(Fallback::Explicit(
                text @ syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(_), .. }),
            )) => quote!(::std::convert::Into::into(#text)),
            Some(Fallback::Explicit(value)) => value.to_token_stream(),
            _ => quote_spanned!(self.field.ty.span()=> ::std::default::Default::default()),
        }
    }

    pub fn keys(&self) -> impl Iterator<Item = &LitStr> {
        std::iter::once(&self.key).chain(&self.field.alias)
    }

    fn validate(&self) -> darling::Result<()> {
        let is_id = self.field.id.is_present();
        for key in self.keys() {
            let name = key.value();
            if name.starts_with('$') && !(is_id && name == "$modelId") {
                let message = "keys that begin with `$` are reserved, except `$modelId` for an id";
                return Err(error_at(key.span(), message));
            }
        }
        if is_id && let Some(default) = &self.field.default {
            let message = "an id cannot have a default: a missing one is generated";
            return Err(error_at(default.span(), message));
        }
        if is_id && let Some(convert) = &self.field.convert {
            return Err(error_at(convert.span(), "an id cannot be converted: it never changes"));
        }
        Ok(())
    }

    fn describe(&self, index: usize) -> TokenStream {
        let Self { key, field, .. } = self;
        let Field { ty, alias, .. } = field;
        let fallback = match field.default.as_deref() {
            None => quote!(::pleach::__private::Fallback::none()),
            Some(Fallback::OfType) => quote!(::pleach::__private::Fallback::of_type::<#ty>()),
            Some(Fallback::Explicit(value)) => {
                quote!(::pleach::__private::Fallback::explicit(|| ::pleach::__private::encode_default::<#ty>(#value)))
            }
        };
        let check = check(
            field.check.as_ref(),
            &quote!(<#ty as ::pleach::Model>::__view(::pleach::__private::field::<Self>(__node, #index))),
        );
        let convert = optional(field.convert.as_ref().map(
            |convert| quote!(|__data| ::pleach::__private::convert::<_, #ty>(__data, #convert)),
        ));
        let is_id = if field.id.is_present() {
            quote!(::pleach::__private::can_be_id::<#ty>())
        } else {
            quote!(false)
        };
        let drop_dangling = if field.drop_dangling.is_present() {
            quote!(::pleach::__private::can_drop::<#ty>())
        } else {
            quote!(false)
        };
        let meta = field
            .meta
            .iter()
            .flat_map(|meta| &meta.0)
            .map(|(name, value)| quote!((#name, ::pleach::json!(#value))));
        let map_form = match field.map.as_deref() {
            None | Some(MapForm::Object) => quote!(::pleach::__private::MapForm::Object),
            Some(MapForm::Entries) => {
                quote_spanned!(ty.span()=> ::pleach::__private::as_entries::<#ty>())
            }
            Some(MapForm::ById) => quote_spanned!(ty.span()=> ::pleach::__private::by_id::<#ty>()),
        };
        let marks = field.marks.iter().flat_map(|marks| &marks.0).map(|(name, expand)| {
            let expand = format_ident!("{expand:?}");
            quote!((#name, ::pleach::__private::Expand::#expand))
        });
        quote! {
            ::pleach::__private::Field {
                key: #key,
                aliases: &[#(#alias),*],
                shape: ::pleach::__private::Link::to::<#ty>(),
                is_id: #is_id,
                fallback: #fallback,
                check: #check,
                convert: #convert,
                drop_dangling: #drop_dangling,
                marks: &[#(#marks),*],
                meta: || ::std::vec![#(#meta),*],
                map_form: #map_form,
            }
        }
    }
}

/// A user's check of `subject`, which is an expression over `__node`.
pub fn check(function: Option<&Path>, subject: &TokenStream) -> TokenStream {
    optional(function.map(|function| {
        let name = function.segments.last().map(|segment| segment.ident.to_string());
        let verdict = quote_spanned!(function.span()=> ::pleach::__private::Verdict::into_result(#function(&__subject), #name));
        let node = format_ident!("__node");
        let binding = format_ident!("__subject", span = function.span());
        quote!(|#node| { let #binding = #subject; #verdict })
    }))
}

/// A check of a whole model.
pub fn model_check(function: Option<&Path>) -> TokenStream {
    check(function, &quote!(<Self as ::pleach::Model>::__view(::pleach::__private::held(__node))))
}

pub fn optional(value: Option<impl ToTokens>) -> TokenStream {
    match value {
        Some(value) => quote!(::std::option::Option::Some(#value)),
        None => quote!(::std::option::Option::None),
    }
}
